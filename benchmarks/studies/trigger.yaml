# Timed with and without its intervention. The epidemic is large enough for the trigger to fire in every scenario.
model: sveiqhrd
time: {end: 365}
sweep:
  quarantine: {from: 0, to: 0.1, count: 100}
  vaccination: {from: 0, to: 0.002, count: 100}
  hospitalization: {from: 0.01, to: 0.05, count: 50}
interventions:
  lockdown: {multiply: {beta: 0.25}, when: H > 1500, release: H < 750, min_days: 14}
outcomes: {peak_beds: peak(H), deaths: final(D), days: active(lockdown)}

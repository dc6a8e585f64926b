# A starter study. `epipipe check` validates it and prints its equations; `epipipe run` makes the report.
description: Quarantine against vaccination. The model's values are illustrative, fitted to nothing.

model: sveiqhrd # a name from `epipipe models`, or the path of a model file of your own
parameters: # what differs from the model's own values
  beta: 0.5
time: {end: 365} # days

sweep: # every combination is a scenario
  quarantine: {from: 0, to: 0.5, count: 51}
  vaccination: {from: 0, to: 0.02, count: 41}

outcomes: # each gets a heatmap, as R0 does
  peak_beds: peak(H)
  peak_day: peak_time(H)
  deaths: final(D)
  infections: total(infection + breakthrough)

# To try next: remove the `#` before any of these.
# trajectories: {of: [I, H, Rt], every: 1}
# interventions:
#   lockdown: {multiply: {beta: 0.6}, when: H > 3000, release: H < 1000, min_days: 14}
# uncertainty: {samples: 64, seed: 1, parameters: {beta: {uniform: [0.4, 0.6]}}}
# decision: {minimise: [quarantine, vaccination], subject_to: [peak_beds < 3000]}

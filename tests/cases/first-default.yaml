# The first release's default study. Its reference values are that release's own, which must not move.
description: >-
  How much quarantine and vaccination keep hospitals under 3,000 beds? An illustration: the model's values and the
  costs are fitted to nothing.
model: sveiqhrd
time: {end: 365}

sweep:
  quarantine: {from: 0, to: 0.4, count: 41}
  vaccination: {from: 0, to: 0.02, count: 21}
  hospitalization: [0.005, 0.01, 0.04]

outcomes:
  peak_beds: peak(H)
  deaths: final(D)
  days_overloaded: time_above(H, 3000)
  cost: 100 * total(vaccinate) + 100 * total(Q) + 1000 * total(H) + 1e9 * quarantine ** 2

trajectories: {of: [H], every: 5}

uncertainty:
  samples: 32
  seed: 1
  parameters:
    beta: {uniform: [0.4, 0.6]}
    efficacy: {triangular: [0.6, 0.8, 0.95]}

sensitivity:
  samples: 4096
  seed: 1
  parameters:
    quarantine: {uniform: [0, 0.4]}
    vaccination: {uniform: [0, 0.02]}
    hospitalization: {uniform: [0.005, 0.04]}
    beta: {uniform: [0.4, 0.6]}
    efficacy: {triangular: [0.6, 0.8, 0.95]}

decision:
  minimise: [deaths, cost]
  subject_to: [peak_beds < 3000]

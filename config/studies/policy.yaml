report:
  title: Keeping hospitals under 3,000 beds
  baseline: {quarantine: 0, vaccination: 0}        # do nothing
description: >-
  What is the cheapest mix of quarantine, vaccination and admissions that keeps hospitals under 3,000 beds for a year?
  An illustration: the model's values and the prices are fitted to nothing.
model: sveiqhrd
time: {end: 365}

parameters:
  quarantine: {value: 0.05, description: quarantine of cases}
  vaccination: {value: 0.002, description: vaccination}
  # The sickest are always admitted, so no policy may free beds by turning them away.
  hospitalization: {value: 0.01, range: [0.01, 1], description: admission of cases}

sweep:
  quarantine: {from: 0, to: 0.3, count: 31}
  vaccination: {from: 0, to: 0.015, count: 16}
  hospitalization: [0.01, 0.02, 0.04]

outcomes:
  peak_beds: {value: peak(H), description: patients at the peak}
  deaths: {value: final(D), description: deaths}
  days_overloaded: {value: "time_above(H, 3000)", description: "days over 3,000 beds"}
  cost:                                            # doses, days in quarantine, days in hospital, and tracing
    value: 100 * total(vaccinate) + 20 * total(Q) + 200 * total(H) + 2e9 * quarantine ** 2
    unit: euros
    description: total cost

trajectories: {of: [H], every: 5}

uncertainty:
  samples: 64
  seed: 1
  parameters:
    beta: {uniform: [0.4, 0.6]}
    efficacy: {triangular: [0.6, 0.8, 0.95]}

sensitivity:
  samples: 4096
  seed: 1
  parameters:
    quarantine: {uniform: [0, 0.3]}
    vaccination: {uniform: [0, 0.015]}
    hospitalization: {uniform: [0.01, 0.04]}
    beta: {uniform: [0.4, 0.6]}
    efficacy: {triangular: [0.6, 0.8, 0.95]}

decision:
  minimise: [cost]
  subject_to: [peak_beds < 3000]
  cost_effectiveness: {cost: cost, averted: deaths}

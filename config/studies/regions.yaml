# Four regions joined by migration, each of which locks down on its own prevalence. All values are synthetic.
description: Local lockdowns in four regions, after three cases arrive in the capital
model: seir
time: {end: 365}
groups:
  region:
    labels: [capital, coast, valley, hills]
    contacts: separate
    moves:
      migration:
        rows: origin
        values:  # per person, per day
          - [0, 1.2e-3, 4e-5, 0]
          - [3e-3, 0, 0, 0]
          - [2e-4, 0, 0, 1e-4]
          - [0, 0, 4e-4, 0]
parameters:
  population: {capital: 2e6, coast: 8e5, valley: 4e5, hills: 1e5}
  seeded: 0
  level: {value: 0.01, description: prevalence at which a region locks down}
  wait: {value: 7, unit: day, description: time to put a decision into effect}
interventions:
  arrival: {add: {"I[capital]": 3}, at: 10}
  lockdown:
    multiply: {beta: 0.25}
    when: I / N > level
    release: I / N < level / 5
    each: region
    delay: wait
sweep:
  wait: [0, 3, 7, 14]
  level: [0.002, 0.005, 0.01, 0.02]
outcomes:
  infections: total(infection)
  peak_cases: peak(I)
  days_locked_down: active(lockdown)
  days_in_capital: active(lockdown[capital])
trajectories: {of: {prevalence: I / N}}

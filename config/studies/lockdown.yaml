report: {title: When to lock down}
description: At how many patients must a lockdown start, and how strict must it be, to stay within the hospital beds?
model: sveiqhrd
time: {start: 2027-01-04, end: 365}
parameters:
  capacity: {value: 1500, unit: people, description: hospital beds}
  level: {unit: people, description: patients at which the lockdown starts}
  strength: {range: [0, 1], description: share of transmission that the lockdown prevents}

interventions:
  lockdown:
    multiply: {beta: 1 - strength}
    when: H > level
    release: H < level / 2
    min_days: 14
scenarios:
  no action: {interventions: []}
  lockdown: {}

sweep:
  level: {from: 100, to: 1500, count: 29}
  strength: {from: 0.4, to: 0.9, count: 21}
outcomes:
  peak_beds: {value: peak(H), description: patients in hospital at the peak}
  days_overloaded: {value: "time_above(H, capacity)", description: days overloaded}
  days_locked_down: {value: active(lockdown), description: days locked down}
  deaths: final(D)
trajectories: {of: [H, Rt]}
decision:
  minimise: [days_locked_down, deaths]
  subject_to: [peak_beds < capacity]

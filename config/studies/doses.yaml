report: {title: "Doses by age, and a school closure"}
description: Does closing schools buy time for the doses? The contacts are synthetic, and all values are illustrative.
model:
  name: leaky vaccine
  unit: people
  compartments: [S, E, I, R]
  infected: [E, I]
  parameters: {beta: 0.035, protection: 0, population: 1e6, seeded: 0}
  flows:
    infection: {from: S, to: E, rate: (1 - protection) * beta * mix(I / N)}
    onset: {from: E, to: I, rate: 1 / 4}
    recovery: {from: I, to: R, rate: 1 / 5}
  initial: {S: population - seeded, I: seeded}
  disease_free: {S: population}  # R0 is that before any doses
groups:
  age:
    labels: [child, adult, elder]
    contacts:
      settings:
        school: {rows: participant, values: [[6, 1, 0], [0.5, 0.3, 0], [0, 0, 0]], weight: school_open}
        elsewhere: {rows: participant, values: [[3, 4, 0.6], [2, 7.7, 1], [1.8, 6, 2]]}
  dose:
    labels: [none, one, two]
    contacts: proportional
    moves:
      first_dose: {from: none, to: one, rate: uptake * priority, of: [S, R]}
      second_dose: {from: one, to: two, rate: 1 / 28, of: [S, R]}
parameters:
  school_open: 1
  protection: {none: 0, one: 0.5, two: 0.85}
  priority: {child: 0, adult: 1, elder: 4}
  uptake: {value: 0.004, unit: 1/day, description: first doses per unvaccinated adult}
  population: {none: {child: 3e5, adult: 6e5, elder: 1e5}, one: 0, two: 0}
  seeded[adult, none]: 100
time: {end: 365}
interventions:
  closure: {set: {school_open: 0}, from: 30, until: 120}
scenarios: {schools open: {interventions: []}, schools closed: {interventions: [closure]}}
sweep: {uptake: {from: 0, to: 0.008, count: 9}}
outcomes:
  infections: total(infection)
  elder_infections: total(infection[elder])
  doses: total(first_dose + second_dose)
trajectories: {of: [I]}

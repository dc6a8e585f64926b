name: seir
description: SEIR in a closed population. Its values are illustrative.
unit: people
compartments: [S, E, I, R]
infected: [E, I]
labels: {S: susceptible, E: exposed, I: infectious, R: recovered}
parameters:
  population: {value: 1e6, unit: people, description: population, range: [0, .inf], source: illustrative}
  seeded: {value: 10, unit: people, description: infectious at the start, range: [0, .inf], source: illustrative}
  beta: {value: 0.5, unit: 1/day, description: transmission rate, range: [0, .inf], source: illustrative}
  sigma: {value: 1 / 5.2, unit: 1/day, description: rate of becoming infectious, range: [0, .inf], source: illustrative}
  gamma: {value: 0.2, unit: 1/day, description: recovery rate, range: [0, .inf], source: illustrative}
flows:
  infection: {from: S, to: E, rate: beta * mix(I / N)}
  onset: {from: E, to: I, rate: sigma}
  recovery: {from: I, to: R, rate: gamma}
initial: {S: population - seeded, I: seeded}

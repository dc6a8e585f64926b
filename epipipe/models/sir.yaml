name: sir
description: SIR in a closed population. Its values are illustrative.
unit: people
compartments: [S, I, R]
infected: [I]
labels: {S: susceptible, I: infectious, R: recovered}
parameters:
  population: {value: 1e6, unit: people, description: population, range: [0, .inf], source: illustrative}
  seeded: {value: 10, unit: people, description: infectious at the start, range: [0, .inf], source: illustrative}
  beta: {value: 0.5, unit: 1/day, description: transmission rate, range: [0, .inf], source: illustrative}
  gamma: {value: 0.2, unit: 1/day, description: recovery rate, range: [0, .inf], source: illustrative}
flows:
  infection: {from: S, to: I, rate: beta * mix(I / N)}
  recovery: {from: I, to: R, rate: gamma}
initial: {S: population - seeded, I: seeded}

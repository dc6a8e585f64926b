name: sveiqhrd
description: Quarantine, vaccination and hospitalization in one model. Its values are illustrative, fitted to nothing.
unit: people
compartments: [S, V, E, I, Q, H, R, D]
infected: [E, I, Q, H]
dead: [D]
labels:
  S: susceptible
  V: vaccinated
  E: exposed
  I: infectious
  Q: quarantined
  H: in hospital
  R: recovered
  D: dead of the disease
parameters:
  population:
    value: 1e6
    unit: people
    description: population
    range: [0, .inf]
    source: illustrative
  seeded:
    value: 100
    unit: people
    description: infectious at the start
    range: [0, .inf]
    source: illustrative
  beta:
    value: 0.5
    unit: 1/day
    description: transmission rate
    range: [0, .inf]
    source: illustrative
  leak:
    value: 0.1
    description: relative infectiousness in quarantine
    range: [0, 1]
    source: illustrative
  sigma:
    value: 1 / 5.2
    unit: 1/day
    description: rate of becoming infectious
    range: [0, .inf]
    source: illustrative
  gamma:
    value: 1 / 7
    unit: 1/day
    description: recovery rate outside hospital
    range: [0, .inf]
    source: illustrative
  quarantine:
    value: 0.05
    unit: 1/day
    description: quarantine rate
    range: [0, .inf]
    source: illustrative
  vaccination:
    value: 0.002
    unit: 1/day
    description: vaccination rate per susceptible person
    range: [0, .inf]
    source: illustrative
  hospitalization:
    value: 0.01
    unit: 1/day
    description: hospitalization rate
    range: [0, .inf]
    source: illustrative
  efficacy:
    value: 0.8
    description: vaccine efficacy against infection
    range: [0, 1]
    source: illustrative
  gamma_h:
    value: 0.1
    unit: 1/day
    description: discharge rate
    range: [0, .inf]
    source: illustrative
  delta:
    value: 0.001
    unit: 1/day
    description: disease death rate outside hospital
    range: [0, .inf]
    source: illustrative
  delta_h:
    value: 0.0005
    unit: 1/day
    description: disease death rate in hospital
    range: [0, .inf]
    source: illustrative
  waning_v:
    value: 1 / 180
    unit: 1/day
    description: waning rate of vaccine protection
    range: [0, .inf]
    source: illustrative
  waning_r:
    value: 1 / 365
    unit: 1/day
    description: waning rate of immunity after recovery
    range: [0, .inf]
    source: illustrative
  mu:
    value: 1 / (70 * 365)
    unit: 1/day
    description: birth and natural death rate
    range: [0, .inf]
    source: illustrative
definitions:
  force: beta * mix((I + leak * Q) / N)
flows:
  birth: {to: S, total: mu * population}
  infection: {from: S, to: E, rate: force}
  breakthrough: {from: V, to: E, rate: (1 - efficacy) * force}
  vaccinate: {from: S, to: V, rate: vaccination}
  wane_v: {from: V, to: S, rate: waning_v}
  onset: {from: E, to: I, rate: sigma}
  isolate: {from: I, to: Q, rate: quarantine}
  admit: {from: [I, Q], to: H, rate: hospitalization}
  recovery: {from: [I, Q], to: R, rate: gamma}
  discharge: {from: H, to: R, rate: gamma_h}
  fatality: {from: [I, Q], to: D, rate: delta}
  hospital_fatality: {from: H, to: D, rate: delta_h}
  wane_r: {from: R, to: S, rate: waning_r}
  death: {from: [S, V, E, I, Q, H, R], rate: mu}
initial: {S: population - seeded, I: seeded}

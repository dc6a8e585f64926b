name: seiqrd
description: SEIQRD with quarantine of the infectious, standard incidence, recruitment and deaths
citation: >-
  I. Darti, Trisilowati, M. Rayungsari, R. R. Musafir and A. Suryanto, on a SEIQRD model of COVID-19 with standard
  incidence. doi:10.28919/cmbn/7822
unit: people
compartments: [S, E, I, Q, R, D]
infected: [E, I, Q]
dead: [D]
labels:
  S: susceptible
  E: exposed
  I: infectious
  Q: quarantined
  R: recovered
  D: dead of the disease
parameters:
  Lambda:
    value: 3.52
    unit: people/day
    description: recruitment
    range: [0, .inf]
    source: Darti et al.
  beta:
    value: 1.7
    unit: 1/day
    description: transmission rate
    range: [0, .inf]
    source: Darti et al.
  mu:
    value: 1e-4
    unit: 1/day
    description: natural death rate
    range: [0, .inf]
    source: Darti et al.
  gamma:
    value: 0.052
    unit: 1/day
    description: rate of becoming infectious
    range: [0, .inf]
    source: Darti et al.
  sigma:
    value: 0.5
    unit: 1/day
    description: quarantine rate
    range: [0, .inf]
    source: Darti et al.
  theta:
    value: 0.041
    unit: 1/day
    description: recovery rate outside quarantine
    range: [0, .inf]
    source: Darti et al.
  delta:
    value: 0.0199
    unit: 1/day
    description: disease death rate outside quarantine
    range: [0, .inf]
    source: Darti et al. give a range; this value reproduces their results
  vartheta:
    value: 0.041
    unit: 1/day
    description: recovery rate in quarantine
    range: [0, .inf]
    source: Darti et al.
  kappa:
    value: 0.0199
    unit: 1/day
    description: disease death rate in quarantine
    range: [0, .inf]
    source: Darti et al. give a range; this value reproduces their results
flows:
  birth: {to: S, total: Lambda}
  infection: {from: S, to: E, rate: beta * mix(I / N)}
  onset: {from: E, to: I, rate: gamma}
  isolate: {from: I, to: Q, rate: sigma}
  recovery: {from: I, to: R, rate: theta}
  release: {from: Q, to: R, rate: vartheta}
  fatal_i: {from: I, to: D, rate: delta}
  fatal_q: {from: Q, to: D, rate: kappa}
  death: {from: [S, E, I, Q, R], rate: mu}
initial: {S: 9000, E: 45, I: 5, Q: 40, R: 17500, D: 1000}

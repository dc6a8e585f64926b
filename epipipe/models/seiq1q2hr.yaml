name: seiq1q2hr
description: SEIR with quarantine of the exposed and of the infectious, and a hospital, fitted to Central Java in 2021
citation: >-
  Widowati, Sutrisno, P. S. Sasongko, M. Brilliant and E. Triyana (2022), Mathematical Modeling and Stability Analysis
  of the COVID-19 Spread by Considering Quarantine and Hospitalize. doi:10.18280/mmep.090614
unit: people
compartments: [S, E, I, Q1, Q2, H, R]
infected: [E, I, Q1, Q2, H]
labels:
  S: susceptible
  E: exposed
  I: infectious
  Q1: exposed in quarantine
  Q2: infectious in quarantine
  H: in hospital
  R: recovered
parameters:
  A:
    value: 4.99999
    unit: people/day
    description: recruitment
    range: [0, .inf]
    source: Widowati et al. (2022), Table 2
  beta1:
    value: 3.84e-8
    unit: 1/(person day)
    description: transmission from the infectious
    range: [0, .inf]
    source: Widowati et al. (2022), Table 2
  beta2:
    value: 9.13e-8
    unit: 1/(person day)
    description: transmission from the exposed
    range: [0, .inf]
    source: Widowati et al. (2022), Table 2
  nu:
    value: 0.0473
    unit: 1/day
    description: rate of leaving the exposed stage
    range: [0, .inf]
    source: Widowati et al. (2022), Table 2
  q1:
    value: 0.00983
    unit: 1/day
    description: quarantine rate of the exposed
    range: [0, .inf]
    source: Widowati et al. (2022), Table 2
  q2:
    value: 2.6782e-14
    unit: 1/day
    description: quarantine rate of the infectious
    range: [0, .inf]
    source: Widowati et al. (2022), Table 2
  mu1:
    value: 3.873e-6
    unit: 1/day
    description: natural death rate
    range: [0, .inf]
    source: Widowati et al. (2022), Table 2
  mu2:
    value: 0.0615
    unit: 1/day
    description: disease death rate
    range: [0, .inf]
    source: Widowati et al. (2022), Table 2
  eta:
    value: 0.372
    unit: 1/day
    description: hospitalization rate
    range: [0, .inf]
    source: Widowati et al. (2022), Table 2
  gamma:
    value: 0.00935
    unit: 1/day
    description: recovery rate in hospital
    range: [0, .inf]
    source: Widowati et al. (2022), Table 2
  epsilon:
    value: 0.4888
    unit: 1/day
    description: rate of return from quarantine to susceptible
    range: [0, .inf]
    source: Widowati et al. (2022), Table 2
flows:
  birth: {to: S, total: A}
  infection: {from: S, to: E, rate: mix(beta1 * I + beta2 * E)}
  onset: {from: E, to: I, rate: nu}
  trace: {from: E, to: Q1, rate: q1}
  clear: {from: Q1, to: S, rate: epsilon}
  confirm: {from: Q1, to: Q2, rate: nu}
  isolate: {from: I, to: Q2, rate: q2}
  admit: {from: [I, Q2], to: H, rate: eta}
  recovery: {from: H, to: R, rate: gamma}
  fatality: {from: [I, Q2, H], rate: mu2}
  death: {from: [S, E, I, Q1, Q2, H, R], rate: mu1}
initial: {S: 2409251, E: 20515, I: 294481, Q1: 273966, Q2: 267572, H: 26909, R: 249287}

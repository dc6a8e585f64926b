name: seiqr
description: SEIQR with vaccination, and quarantine of the exposed and of the infectious
citation: >-
  P. A. U. Merung, Y. A. R. Langi and R. Tumilaar, SEIQR Model Analysis of COVID-19 Transmission Considering
  Vaccination Rate.
unit: fraction of the population
compartments: [S, E, I, Q, R]
infected: [E, I, Q]
labels:
  S: susceptible
  E: exposed
  I: infectious
  Q: quarantined
  R: recovered or vaccinated
parameters:
  mu:
    value: 0.0125
    unit: 1/day
    description: birth and death rate
    range: [0, .inf]
    source: Merung et al., Table 4
  beta:
    value: 0.7
    unit: 1/day
    description: transmission rate
    range: [0, .inf]
    source: Merung et al., Table 4
  omega:
    value: 0.5
    unit: 1/day
    description: rate of becoming infectious
    range: [0, .inf]
    source: Merung et al., Table 4
  # The paper's Table 2 swaps the descriptions of sigma1 and sigma2; these follow its equations.
  sigma1:
    value: 0.06
    unit: 1/day
    description: quarantine rate of the infectious
    range: [0, .inf]
    source: Merung et al., Table 4
  sigma2:
    value: 0.05
    unit: 1/day
    description: quarantine rate of the exposed
    range: [0, .inf]
    source: Merung et al., Table 4
  alpha1:
    value: 0.099087
    unit: 1/day
    description: recovery rate outside quarantine
    range: [0, .inf]
    source: Merung et al., Table 4
  alpha2:
    value: 0.11624
    unit: 1/day
    description: recovery rate in quarantine
    range: [0, .inf]
    source: Merung et al., Table 4
  theta:
    value: 0.01891695041
    unit: 1/day
    description: vaccination rate per susceptible person
    range: [0, .inf]
    source: Merung et al., Table 4
flows:
  birth: {to: S, total: mu}
  infection: {from: S, to: E, rate: beta * mix(I)}
  vaccinate: {from: S, to: R, rate: theta}
  onset: {from: E, to: I, rate: omega}
  trace: {from: E, to: Q, rate: sigma2}
  isolate: {from: I, to: Q, rate: sigma1}
  recovery: {from: I, to: R, rate: alpha1}
  release: {from: Q, to: R, rate: alpha2}
  death: {from: [S, E, I, Q, R], rate: mu}
# As published, although they add up to 1.47.
initial: {S: 0.38, E: 0.4, I: 0.25, Q: 0.17, R: 0.27}

name: sepihr
description: SEIR with protective and hospital quarantine, incidence that saturates, and quarantine that adapts
citation: >-
  Rohith G. (2021), An Augmented SEIR Model with Protective and Hospital Quarantine Dynamics for the Control of
  COVID-19 Spread. medRxiv, doi:10.1101/2021.01.08.21249467
unit: fraction of the population
compartments: [S, E, P, I, H, R]
infected: [E, P, I, H]
labels:
  S: susceptible
  E: exposed
  P: in protective quarantine
  I: infectious
  H: in hospital quarantine
  R: recovered
parameters:
  mu:
    value: 0.1
    unit: 1/day
    description: birth and death rate
    range: [0, .inf]
    source: Rohith (2021)
  beta0:
    value: 8.3
    unit: 1/day
    description: transmission rate at low prevalence
    range: [0, .inf]
    source: Rohith (2021)
  sigma:
    value: 1 / 7
    unit: 1/day
    description: rate of becoming infectious
    range: [0, .inf]
    source: Rohith (2021)
  gamma:
    value: 0.2
    unit: 1/day
    description: recovery rate
    range: [0, .inf]
    source: Rohith (2021)
  Kq0:
    value: 0.5
    unit: 1/day
    description: protective quarantine rate at low prevalence
    range: [0, .inf]
    source: Rohith (2021)
  KI:
    value: 0.5
    unit: 1/day
    description: hospital quarantine rate
    range: [0, .inf]
    source: Rohith (2021)
  phi:
    value: 0.1
    unit: 1/day
    description: rate of transfer from protective quarantine to hospital
    range: [0, .inf]
    source: Rohith (2021)
  alpha:
    value: 0
    description: damping of transmission by prevalence
    range: [0, .inf]
    source: not stated by Rohith (2021); 1e4 reproduces the results with control
  alpha_q:
    value: 0
    unit: 1/day
    description: response of protective quarantine to prevalence
    range: [0, .inf]
    source: not stated by Rohith (2021); 1e4 reproduces the results with control
definitions:
  Kq: Kq0 + alpha_q * I**2
flows:
  birth: {to: S, total: mu}
  infection: {from: S, to: E, rate: beta0 * mix(I / (1 + alpha * I**2))}
  onset: {from: E, to: I, rate: sigma}
  protect: {from: E, to: P, rate: Kq}
  admit: {from: I, to: H, rate: KI}
  transfer: {from: P, to: H, rate: phi}
  recovery: {from: I, to: R, rate: gamma}
  # The published equation for R loses people. This rate conserves them, for mu <= gamma, and keeps the other five.
  release: {from: [P, H], to: R, rate: gamma - mu}
  death: {from: [S, E, P, I, H, R], rate: mu}
initial: {S: 0.9, E: 1e-4, R: 0.0999}

# Measles in years, from its endemic state, with school terms and repeated campaigns. All values are synthetic.
description: Measles campaigns among children, with school holidays
model:
  name: measles
  unit: people
  compartments: [S, E, I, R]
  infected: [E, I]
  parameters: {beta: 50, newborn: 0, mu: 0, school_open: 1, abroad: 0}
  flows:
    birth: {to: S, total: newborn * sum(death)}
    infection: {from: S, to: E, rate: beta * mix(I / N) + abroad}
    onset: {from: E, to: I, rate: 365 / 8}
    recovery: {from: I, to: R, rate: 365 / 5}
    death: {from: [S, E, I, R], rate: mu}
  initial: {S: 1e6}
time: {unit: year, end: 20}
groups:
  labels: [child, adult]
  contacts:
    settings:
      school: {rows: participant, values: [[8, 0], [0, 0]], weight: school_open}
      elsewhere: {rows: participant, values: [[4, 6], [1.5, 8]]}
  moves:
    grow_up: {from: child, to: adult, rate: 1 / 15}
parameters:
  beta: {for_R0: 15}
  newborn: {child: 1, adult: 0}
  mu: {child: 0, adult: 1 / 60}
  coverage: {value: 0.8, description: share of susceptible children that a campaign immunises}
  gap: {value: 3, unit: year, description: time between campaigns}
initial: endemic
interventions:
  travel: {set: {abroad: 1e-3}}  # a few infections from abroad, which R0 and the endemic start leave out
  holidays: {set: {school_open: 0}, from: 0.55, until: 0.7, every: 1}
  campaign: {move: {from: "S[child]", to: "R[child]", share: coverage}, at: 5, every: gap}
sweep:
  coverage: [0, 0.4, 0.6, 0.8]
  gap: [2, 3, 4, 6]
outcomes: {cases: total(onset), peak_cases: peak(I)}
trajectories: {of: [S, I], every: 1 / 52}

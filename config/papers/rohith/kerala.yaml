# Kerala's first wave, with the paper's rates and its population of 35 million. The paper states neither beta0, alpha
# nor the initial state, so these are fitted to the active cases.
model: sepihr
parameters: {sigma: 1 / 7, gamma: 1 / 12, phi: 0.125, mu: 0.001, Kq0: 0.8, KI: 0.45, population: 35e6, seeded: 1}
initial: {S: 1 - seeded / population, E: seeded / population, R: 0}
time: {start: 2020-01-30, end: 2020-05-05}
trajectories: {of: [I, P, H, R], every: 0.5}
fit:
  data: kerala_state_daily.csv
  date: date
  observe: {active: population * I}
  parameters:
    beta0: {from: 1, to: 100, scale: log}
    alpha: {from: 1, to: 1e12, scale: log}
    seeded: {from: 1e-9, to: 1000, scale: log}
  bootstrap: 0

# The same rates, but only a pool of fitted size is at risk, so that the wave can end by running out of susceptibles.
model: sepihr
parameters: {sigma: 1 / 7, gamma: 1 / 12, phi: 0.125, mu: 0.001, Kq0: 0.8, KI: 0.45, population: 1e4, seeded: 1}
initial: {S: 1 - seeded / population, E: seeded / population, R: 0}
time: {start: 2020-01-30, end: 2020-05-05}
outcomes: {peak_I: population * peak(I), day_I: peak_time(I), peak_P: population * peak(P)}
trajectories: {of: [I, P, H, R], every: 0.5}
fit:
  data: kerala_state_daily.csv
  date: date
  observe: {active: population * I}
  parameters:
    beta0: {from: 1, to: 100, scale: log}
    population: {from: 1e3, to: 35e6, scale: log}
    seeded: {from: 1e-3, to: 100, scale: log}
  bootstrap: 0

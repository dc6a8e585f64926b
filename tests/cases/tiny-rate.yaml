# A rate of 8e-9, between bounds of 0 and 1.
model:
  compartments: [S, I, R]
  infected: [I]
  parameters: {beta: 1e-9, gamma: 0.2}
  flows:
    infection: {from: S, to: I, rate: beta * I}
    recovery: {from: I, to: R, rate: gamma}
  initial: {S: 60000000 - 40, I: 40}
time: {end: 14}
fit: {data: tiny-rate.data.csv, observe: {infected: I}, parameters: {beta: {from: 0, to: 1}}, bootstrap: 0}

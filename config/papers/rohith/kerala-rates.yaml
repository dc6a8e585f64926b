# The rates that the paper gives for Kerala. The steady ratio of P to I does not depend on beta0.
model: sepihr
parameters: {sigma: 1 / 7, gamma: 1 / 12, phi: 0.125, mu: 0.001, Kq0: 0.8, KI: 0.45}
time: {end: 1}
analysis: {equilibria: true}

# The beta0 at which R0 = 1, over both quarantine rates (Figure 8).
model: sepihr
time: {end: 1}
sweep:
  KI: [0.1, 0.3, 0.5, 0.7, 0.9]
  Kq0: {from: 0, to: 1, count: 11}
analysis: {thresholds: [beta0]}

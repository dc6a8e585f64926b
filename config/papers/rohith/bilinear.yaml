# No quarantine and no inhibition (Figures 4 and 6). This beta0 gives R0 = 1.25.
model: sepihr
parameters: {Kq0: 0, KI: 0, sigma: 1 / 5, beta0: 0.5625}
time: {end: 400}
trajectories: {of: [E, I], every: 1}
analysis:
  thresholds: [beta0]
  bifurcation: {beta0: {from: 0, to: 0.9}}

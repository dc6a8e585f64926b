# No quarantine, with inhibition (Figures 5 and 7). This beta0 gives R0 = 1.25. The paper does not state alpha; 1e4
# reproduces its Figure 10.
model: sepihr
parameters: {Kq0: 0, KI: 0, alpha: 1e4, beta0: 0.6375}
time: {end: 400}
trajectories: {of: [E, I], every: 1}
analysis:
  thresholds: [beta0]
  bifurcation: {beta0: {from: 0, to: 1.275}}

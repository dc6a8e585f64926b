# Faster quarantine (Figure 4) or faster recovery (Figure 5) brings R0 below 1.
model: seiqrd
initial: {S: 38000, E: 2000, I: 1000, Q: 3000, R: 50, D: 1000}
time: {end: 60000}
solver: {method: rk4, step: 0.125}
scenarios:
  quarantine: {parameters: {sigma: 2}}
  recovery: {parameters: {theta: 1.2}}
trajectories: {of: [S, E, I, Q, R, D], every: 1}

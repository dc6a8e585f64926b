# Table 2, from the initial state of Figure 3: the model's defaults. The paper integrates with classical RK4.
model: seiqrd
time: {end: 30000}
solver: {method: rk4, step: 0.25}
trajectories: {of: [S, E, I, Q, R, D], every: 10}
analysis:
  equilibria: true
  bifurcation: {beta: {from: 0.28, to: 0.85}}

# Table 2 and the paper's initial state: the model's defaults.
model: seiq1q2hr
time: {start: 2021-04-02, end: 186}
solver: {rtol: 1e-10, atol: 1e-8}   # every digit in the table, for small numbers too
outcomes:
  peak_E: peak(E)
  peak_I: peak(I if t > 12 else 0)   # I starts higher still, and falls before the wave
  peak_H: peak(H)
  day_E: peak_time(E)
  day_I: peak_time(I if t > 12 else 0)
  day_H: peak_time(H)
trajectories: {of: [S, E, I, Q1, Q2, H, R, daily(fatality)], every: 0.25}
analysis: {equilibria: true}

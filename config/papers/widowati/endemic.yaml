# Table 2 and the paper's initial state: the model's defaults.
model: seiq1q2hr
time: {start: 2021-04-02, end: 186}
outcomes:
  peak_E: peak(E)
  peak_I: peak(I)
  peak_H: peak(H)
  day_E: peak_time(E)
  day_I: peak_time(I)
  day_H: peak_time(H)
trajectories: {of: [S, E, I, Q1, Q2, H, R, daily(fatality)], every: 0.25}
analysis: {equilibria: true}

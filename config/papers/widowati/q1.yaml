# Quarantine of the exposed (Figure 3).
model: seiq1q2hr
time: {end: 60}
solver: {rtol: 1e-10, atol: 1e-8}   # every digit in the table, for small numbers too
sweep: {q1: [0.085, 0.383, 0.993]}
outcomes: {I_day_14: "at(I, 14)"}
trajectories: {of: [I], every: 0.25}

# Admission to hospital (Figure 6).
model: seiq1q2hr
time: {end: 60}
solver: {rtol: 1e-10, atol: 1e-8}   # every digit in the table, for small numbers too
sweep: {eta: [0.12, 0.57, 0.99]}
outcomes: {R_day_14: "at(R, 14)"}
trajectories: {of: [R], every: 0.25}

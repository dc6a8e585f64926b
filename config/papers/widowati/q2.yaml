# Quarantine of the infected (Figure 4).
model: seiq1q2hr
time: {end: 60}
solver: {rtol: 1e-10, atol: 1e-8}   # every digit in the table, for small numbers too
sweep: {q2: [0.085, 0.383, 0.993]}
outcomes: {I_day_14: "at(I, 14)"}
trajectories: {of: [I], every: 0.25}

# Admission to hospital (Figure 6).
model: seiq1q2hr
time: {end: 60}
sweep: {eta: [0.12, 0.57, 0.99]}
outcomes: {R_day_14: "at(R, 14)"}
trajectories: {of: [R], every: 0.25}

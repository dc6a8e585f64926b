# Strict quarantine (Figure 5), and faster admission to hospital as well (Figure 7).
model: seiq1q2hr
parameters: {q1: 0.5, q2: 0.4}
time: {end: 60}
solver: {rtol: 1e-10, atol: 1e-8}   # every digit in the table, for small numbers too
scenarios:
  quarantine: {parameters: {}}
  hospital: {parameters: {eta: 0.65}}
outcomes:
  S_day_18: at(S, 18)
  E_day_1: at(E, 1)
  E_day_32: at(E, 32)
  I_day_3: at(I, 3)
  I_day_40: at(I, 40)
  Q1_day_4: at(Q1, 4)
  Q2_day_4: at(Q2, 4)
  H_day_5: at(H, 5)
  H_day_40: at(H, 40)
trajectories: {of: [S, E, I, Q1, Q2, H, R], every: 0.25}

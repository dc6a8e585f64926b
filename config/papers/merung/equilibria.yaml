# The parameters of Table 3 and of Table 4, which are the model's defaults.
model: seiqr
time: {end: 300}
scenarios:
  table_3: {parameters: {beta: 0.1, omega: 0.0007142857143, sigma1: 0.084, sigma2: 0.0039798}}
  table_4: {parameters: {}}
trajectories: {of: [S, E, I, Q, R], every: 0.5}

# Vaccination against quarantine, with the same quarantine rate from E and from I.
model: seiqr
parameters: {omega: 0.3, sigma2: sigma1}
time: {end: 30}
sweep:
  theta: [0.2, 0.5, 0.7]
  sigma1: [0.3, 0.5, 0.7]
trajectories: {of: [E, I, Q], every: 0.1}

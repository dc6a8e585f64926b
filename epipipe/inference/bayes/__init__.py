"""The posterior of a fit, for `method: bayes`.

| Module | Holds |
|---|---|
| `posterior` | From a study and its modes to estimates and warnings. Start here. |
| `standard_coordinates` | The change of variables that makes a fit's posterior nearly a standard normal. |
| `ridge_bend` | Its second-order part. |
| `sampler` | Warm-up, and when to stop. It and the next three know only a log density. |
| `chain_moves` | Jumps and Hamiltonian trajectories. |
| `gaussian_mixture` | The rough picture of the density that guides both. |
| `convergence` | R-hat and the effective sample size, from ArviZ. |
| `arviz_file` | posterior.nc. |
"""

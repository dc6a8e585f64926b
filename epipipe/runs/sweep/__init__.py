"""What a sweep solves.

scenario_grid   numbers the scenarios, with their `draws`; `coordinates` labels them
layout          the variables, and the batches, which are a `tiling` of the grid
batch_solver    solves a batch: the engine's `simulation`, and the dynamics
delays          what reads delayed(...), by `gamma_convolution` after the run
delays          results that read `delayed`, by a `gamma_convolution`
run_warnings    signs, in a sample of scenarios, that a model leaves its meaning
in_memory       a whole sweep, without a store
"""

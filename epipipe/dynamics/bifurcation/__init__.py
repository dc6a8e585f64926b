"""Bifurcation diagrams and global behaviour, at the base parameters.

behaviour           both together, as the `dynamics` stage saves them: start here
findings            the results, as plain data
continuation        pseudo-arclength continuation of any curve
branch_family       the endemic branches along one input
steady_states       all equilibria of one scenario, unstable ones too
branch_diagram      the branches along a parameter, with their folds and Hopf points
fates               long runs, until each has shown where it ends
global_evidence     the ends of runs from a thousand starts
"""

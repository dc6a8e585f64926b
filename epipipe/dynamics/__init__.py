"""What a model does without being run: R0, equilibria, stability, thresholds and bifurcations.

Each folder imports only from those above it:
    linalg/         matrices, flow networks and eigenvalues, for many scenarios at once
    reproduction/   the disease-free state, R0, R_start, Rt and thresholds
    equilibria/     the endemic equilibrium and its stability
    bifurcation/    diagrams and global behaviour, at the base parameters
    symbolic/       the equations and R0 as formulas

Beside them:
    scenario_analysis   what the key `analysis` stores for each scenario of a sweep
    base_parameters     the one scenario at which a study as a whole is analysed
    compartment_roles   infected, infectable or immune, as the flows decide
    precise_flows       forces such as 1 - exp(-x), rewritten to keep their precision at small x
    searched_values     the values of `for_R0` and `initial: endemic`
    search_status       found, none or not found
"""

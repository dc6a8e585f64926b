"""Linear algebra for many scenarios at once.

On expressions:
    reachability            the directed graphs that flows make
    flow_network            the steady state of linear flows, without subtraction
    expression_matrix       Jacobians, with the contact matrix kept as a factor
    spectrum                the leading eigenvalue of such a matrix

On arrays with one column a scenario:
    scenario_columns        sums and batches that keep the columns independent
    gaussian_elimination    dense linear systems
    perron                  the leading eigenvalue of a non-negative matrix
    stability_proof         that all eigenvalues have negative real parts, without finding them
"""

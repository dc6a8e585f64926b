"""Linear algebra for many scenarios at once.

On expressions:
    reachability            the directed graphs that flows make
    flow_network            the steady state of linear flows, without subtraction
    expression_matrix       Jacobians, with the contact matrix kept as a factor
    linear_map              a matrix too large to form, known by its product with a vector
    spectrum                the leading eigenvalue of either

On arrays with one column a scenario:
    scenario_columns        sums and batches that keep the columns independent
    gaussian_elimination    dense linear systems
    perron                  the leading eigenvalue of a non-negative matrix
    arnoldi                 the same of a large one, from products with vectors
    stability_proof         that all eigenvalues have negative real parts, without finding them
"""

"""The endemic equilibrium of each scenario.

endemic             chooses among the searches, and judges stability: start here
steady_equations    the equations of an equilibrium, their Jacobian and its eigenvalues
drivers             the model as a linear network whose rates follow a few quantities, such as I / N
driver_descent      the first search, on the drivers alone
newton_search       the second search, on the whole state
endemic_branch      its best start, from the branch that leaves the disease-free state
"""

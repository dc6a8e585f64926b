"""The endemic equilibrium of each scenario.

endemic             chooses among the searches, and judges stability: start here
steady_equations    the equations of an equilibrium, their Jacobian and its eigenvalues
drivers             the model as a linear network whose rates follow a few quantities, such as I / N
driver_descent      the first search, on the drivers alone
newton_search       the second search, on the whole state
endemic_branch      its best start, from the branch that leaves the disease-free state
relaxation          further starts, from where the flows come to rest
strains             the sets of infected compartments that each search tries alone

implied_susceptibles gives the size of a population that the compartments do not add up to.
"""

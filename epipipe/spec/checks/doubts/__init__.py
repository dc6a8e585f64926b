"""What is legal, but unlikely to be meant.

plausibility         in the model's form
population_size      in its numbers of people
running_totals       in data that are used as a flow, but look like totals
fitted_parameters    in draws that undo a fit
"""

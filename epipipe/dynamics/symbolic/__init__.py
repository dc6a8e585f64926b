"""A model's equations, disease-free state and R0 as formulas.

formula             all of them, set out for reading: start here
written_equations   the differential equations in the model's own names
group_wording       contacts and moves, in sentences
model_notes         stages, the unit of time and the start, in sentences
closed_form         formulas for the disease-free state and R0, checked against the numbers
derivation          how they are derived
algebra             factored rational functions, by SymPy, with a bound on the work
typeset             LaTeX and MathML
"""

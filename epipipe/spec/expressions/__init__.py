"""Formulas as shared, immutable graphs.

expr              the graph: building, walking and rewriting it
operators         the one table of operators and functions
tokens, parser    text to a graph
printing          a graph to text
calculus          exact derivatives
numeric           values, with NumPy
"""

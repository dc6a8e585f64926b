"""Each way to write a model, rewritten into the plain flows of the flat System.

pairing, terms    differential equations
erlang            `stages`
grouping          totals, `sum`, `mix` and moves between groups
interventions     when each is in force; `supplies` and `instant_changes` for `supply`, `move` and `add`
searches          `for_R0` and `initial: endemic`
"""

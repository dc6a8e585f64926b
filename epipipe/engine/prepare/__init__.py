"""From a System to the expressions that the loop needs. Nothing here emits code.

prepared_problem   runs the passes below, in order
variability        how often an expression changes
move_matrices      moves between many groups, as products with a matrix
rearranging        cheaper and more precise forms
small_differences  forces such as 1 - 1 / (1 + x), expanded about the state without infection
switching          conditions become switches, with their stops and crossings
policy_logic       when each policy is in force: windows, triggers, delays and instants
flow_structure     what error control needs to know of the flows
range_checks       which ranges a run must check; `interval_arithmetic` proves the others
"""

"""YAML to a validated, frozen Model and Study, and the expressions they are made of.

`load` lists the passes in order:
    yaml_file, document    a file or a dict becomes plain data, with the place of each key
    schema, validation     the keys and the kinds of their values; `reference` writes the docs from them
    read_*                 each section becomes its part of a `model` and a `study`, through one `reader`
    data/                  the CSV and xlsx files that those sections name
    checks/, limits        what must hold beyond the schema
    describe               units and descriptions that were left out

Expressions are the graphs of `expr`: `tokens` and `parser` read them, `printing` writes them, `calculus` differentiates
them and `numeric` evaluates them. `lowering` turns a study into the flat `system` that the later packages solve.
"""

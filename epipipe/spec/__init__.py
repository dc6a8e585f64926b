"""YAML to a validated, frozen Model and Study, and the expressions they are made of."""

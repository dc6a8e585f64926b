"""Each way to write a model, rewritten into the plain flows of the flat System."""

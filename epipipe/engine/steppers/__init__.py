"""One step of each method, in plain arithmetic: the same code emits vector instructions or runs on NumPy arrays."""

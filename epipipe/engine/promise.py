"""The accuracy that default settings keep."""

PROMISE = 1e-5  # of the largest value that a quantity takes in its run
PROMISED_DAYS = 0.01

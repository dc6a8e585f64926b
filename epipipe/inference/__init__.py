"""Uncertainty, sensitivity, decisions and fitting."""

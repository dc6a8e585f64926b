"""Scenario sweeps for compartmental epidemic models."""

"""Equations to vector machine code: steppers, events and outcomes."""

"""The parts of the section on long-run behaviour."""

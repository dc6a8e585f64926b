"""Figures, for the report, the papers and users alike."""

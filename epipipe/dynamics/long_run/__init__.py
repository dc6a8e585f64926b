"""Bifurcation diagrams and global behaviour at the base parameters."""

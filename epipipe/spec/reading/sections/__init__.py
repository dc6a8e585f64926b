"""One reader for each section of a study, or for a few that belong together. `load.py` calls them in order."""

"""What a study must satisfy beyond its schema. `load.py` lists the checks in order."""

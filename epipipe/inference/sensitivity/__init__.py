"""Which parameters matter. `responses` is the entry; `elasticity` is local, and `indices` are global."""

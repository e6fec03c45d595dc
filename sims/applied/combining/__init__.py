"""`sims.combine`: any two estimates become a `Pair`, which the studies' own rules then weight. Start at `combine.py`."""

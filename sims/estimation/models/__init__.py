"""The `model` section: which variables play which role, and how their values become a batch of samples."""

"""The output folder, and selecting numbers from a summary."""

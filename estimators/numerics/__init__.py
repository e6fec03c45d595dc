"""Batched linear algebra and Newton's search."""

"""Comparing results with published numbers, with claims, and with earlier results."""

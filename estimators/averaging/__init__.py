"""A robust and an efficient estimate as a pair, and the rules and criteria that weight it."""

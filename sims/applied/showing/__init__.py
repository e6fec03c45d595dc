"""From an estimation to its result, in tables, words and plots."""

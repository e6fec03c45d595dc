"""From a compiled model to an estimation: the rows that are complete, and the columns that have full rank."""

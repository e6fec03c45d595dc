"""From a file or a frame to typed columns, and the rows that are asked for, in their order."""

"""Grids, random streams, blocks, back ends and the result store. Nothing here knows econometrics."""

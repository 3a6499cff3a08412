"""The algorithms: walkers, the diagonal correction, queries and the join."""

"""Long jobs that take a row from every vertex: the top k of each, all pairs, and the dense matrix."""

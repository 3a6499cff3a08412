"""Dense and sparse matrices as edges, wherever they are held."""

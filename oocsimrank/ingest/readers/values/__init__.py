"""Labels and weights, from bytes, Python objects and arrays."""

"""The first phase of a plain join: a lower and an upper bound on every score."""

"""Writes results in each format, a batch at a time, straight from vertex ids."""

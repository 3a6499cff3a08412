"""Estimates the diagonal correction D: the passes, the update rule, and the forecast."""

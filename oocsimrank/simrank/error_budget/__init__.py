"""The error budget: every share of `--error`, and every cap on work, each with its reason.

`index` says what D may lose, and `query` and `join` divide what is left.
"""

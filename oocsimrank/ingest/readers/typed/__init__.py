"""Inputs whose values have types: arrays, frames, Parquet files and NetworkX graphs."""

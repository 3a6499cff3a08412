"""Changing a store's graph: a change is merged with the old arrays into new ones, which replace them."""

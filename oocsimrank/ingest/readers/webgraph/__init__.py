"""WebGraph's compressed format."""

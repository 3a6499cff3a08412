"""Edge lists to a store: a reader per format, then labels, then an external sort."""

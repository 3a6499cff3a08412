"""Which columns of a table are its edges, and the check of that choice. Text and frames share it."""

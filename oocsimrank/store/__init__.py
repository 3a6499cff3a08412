"""The store format, its block cache and checkpoints: the only code that knows its file names."""

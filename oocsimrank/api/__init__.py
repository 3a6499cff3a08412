"""The public face. It checks arguments, turns labels into vertex ids and back, and delegates.

Modules that only some queries need are imported where they are used, since start-up is most of a short
query from the shell.
"""

"""The second phase of a plain join: walks that decide and score the candidates."""

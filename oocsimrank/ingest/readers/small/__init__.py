"""Formats that are small by nature. Each is loaded whole, by NumPy, NetworkX or openpyxl."""

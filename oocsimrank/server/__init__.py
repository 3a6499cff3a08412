"""`serve`: the public face over HTTP, and one page that uses it."""

"""The search for a row of scores. `search` has the loop, and each other module one of its steps."""

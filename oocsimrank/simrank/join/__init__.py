"""The join: a filter that bounds every score from both sides, then a check of the pairs in between."""

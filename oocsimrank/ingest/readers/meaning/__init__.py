"""What a table means: which columns are the ends and the weight, and whether there are two sides."""

"""Local queries by the linearized series: one pair, one source, and the top k."""

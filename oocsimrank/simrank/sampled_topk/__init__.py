"""The paper's top-k index, and the sampled search over it."""

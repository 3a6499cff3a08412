"""Data that outgrows memory: spill files, the external sort, and hash shards."""

"""Random walks along in-links: choosing a neighbour, independent walks, and batched walks."""

"""Text inputs: decoding, blocks of whole lines, and the formats that are made of lines."""

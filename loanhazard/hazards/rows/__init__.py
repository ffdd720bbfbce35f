"""A design on the rows of a partition, kept compactly, and the compiled loops over it."""

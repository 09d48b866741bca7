"""`Comparisons`: rankings as flat arrays, their pruning, and their packing into tiles."""

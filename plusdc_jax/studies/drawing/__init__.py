"""A study's cells, and the data of their replicates."""

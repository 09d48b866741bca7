"""Fitting the replicates: the compiled program, chunks, threads and clusters."""

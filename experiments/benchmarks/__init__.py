"""Benchmarks. Each prints a Markdown table, and its ratios come from one run on one machine."""

"""Ways to compute with `core`'s model that only the host has: sparse factors, probes and Firth's
penalty. Nothing here compiles."""

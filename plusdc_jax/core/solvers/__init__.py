"""One file an algorithm. Each climbs an `Objective`."""

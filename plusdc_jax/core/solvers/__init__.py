"""One file an algorithm. Each climbs an `PlainObjective`."""

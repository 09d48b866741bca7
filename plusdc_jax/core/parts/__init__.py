"""The parts of the model, one file each. `core.composition` puts them together."""

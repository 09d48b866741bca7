"""From estimates to measures, and from those to a study's results."""

# This imports JAX, so other packages reach it as an attribute, on first use.
from . import score_setup as score_setup

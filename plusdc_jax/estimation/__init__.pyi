# These import JAX, so other packages reach them as attributes, on first use.
from . import frozen as frozen
from . import score_setup as score_setup

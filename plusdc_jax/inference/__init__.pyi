# These import JAX, so other packages reach them as attributes, on first use.
from . import bootstrap as bootstrap
from . import influence as influence

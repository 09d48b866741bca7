# These import JAX, so other packages reach them as attributes, on first use.
from . import built_in as built_in
from . import compiled as compiled
from . import estimators as estimators
from . import frozen as frozen

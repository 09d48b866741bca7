"""Whether compiling pays: by the work ahead, and that which this process has done without it.

The work is reckoned from the data's size and not by a clock, so a script takes the same routes in
every run.
"""

import math
import threading
from collections import defaultdict
from collections.abc import Hashable

from plusdc_jax.core.solvers.newton import DENSE
from plusdc_jax.data.buckets import rounded
from plusdc_jax.data.comparisons import Comparisons

# Seconds of one core of the machine in the manual's benchmarks.
COMPILING = 4.0
_CELL, _DUEL = 2.4e-8, 1.2e-9
"""In one Newton step on the host: for each number of a slot, and each two slots of a ranking."""
_CALLS, _CUBE = 1e-3, 2.5e-10
"""And for the step as such, and for each cell of the cube of a matrix that it factors."""
_STEPS = 5
"""Of a usual fit."""

_spent: dict[Hashable, float] = defaultdict(float)
_lock = threading.Lock()


class Account:
    """Shared by the data sets that are alike enough to share a program."""

    def __init__(self, data: Comparisons) -> None:
        d, slots, sizes = data.covariates.shape[1], len(data.items), data.sizes
        self._key = d, rounded(data.n_items), rounded(slots, 2), int(sizes.max()), data.ties
        dense = size**3 if (size := data.n_items + d) <= DENSE else 0
        self._step = _CALLS + _CUBE * dense + _CELL * slots * (4 + d) + _DUEL * float(sizes @ sizes)

    def repays_compiling(self, fits: int) -> bool:
        return _spent.get(self._key, 0) + fits * _STEPS * self._step >= COMPILING

    def settle(self) -> None:
        """Note that the program is there."""
        with _lock:
            _spent[self._key] = math.inf

    def charge(self, steps: int) -> None:
        with _lock:
            _spent[self._key] += steps * self._step

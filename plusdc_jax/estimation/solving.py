"""From data and options to an `Estimate`, by the route that suits them."""

import contextlib
import contextvars
from collections.abc import Iterator

import numpy as np

from plusdc_jax.core.params import Params
from plusdc_jax.core.status import Status
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.tally import added_up
from plusdc_jax.errors import InputError
from plusdc_jax.estimation.estimate import Estimate
from plusdc_jax.estimation.models import Model
from plusdc_jax.estimation.options import Options
from plusdc_jax.estimation.routes import Route
from plusdc_jax.estimation.uncompiled import Direct
from plusdc_jax.tables.labels import tidy

SMALL = 80_000
"""The most work a Newton step at which the direct route keeps up with a compiled program."""
_ONE_OFF_CELLS = 2_000_000
_one_off = contextvars.ContextVar("one_off", default=False)


@contextlib.contextmanager
def one_off() -> Iterator[None]:
    """For a process that fits once: middling data then finish before JAX would have loaded."""
    token = _one_off.set(True)
    try:
        yield
    finally:
        _one_off.reset(token)


def goes_direct(data: Comparisons, options: Options) -> bool:
    if options.score is not None or options.method != "accelerated":
        return False
    d, slots = data.covariates.shape[1], len(data.items)
    if _one_off.get():
        return slots * (4 + d) <= _ONE_OFF_CELLS
    return data.sizes @ data.sizes + slots * d + (data.n_items + d) ** 3 / 100 <= SMALL


def route_for(data: Comparisons, options: Options) -> Route:
    if goes_direct(data, options):
        return Direct(Model(data, options))
    from plusdc_jax.estimation.compiled import Compiled  # Imports JAX.

    return Compiled(data, options)


def solve(data: Comparisons, options: Options, init: Estimate | Params | None = None) -> Estimate:
    """Raises `NoMLEError` if there is no maximum."""
    start = _start(data, options, init)
    found = route_for(added_up(options.units(data)), options).solve(start)
    status = Status(int(found.status))
    if status not in (Status.CONVERGED, Status.MAX_ITERATIONS):
        raise InputError(f"The fit cannot start. {Status.NOT_FINITE.advice}")
    return Estimate(
        data=data,
        u=found.params.u,
        v=found.params.v,
        log_likelihood=float(found.log_likelihood),
        status=str(status),
        iterations=int(found.iterations),
        options=options,
    )


def _start(data: Comparisons, options: Options, init: Estimate | Params | None) -> Params:
    n, d = data.n_items, data.covariates.shape[1]
    if init is None:
        return Params(np.zeros(n), None)
    if isinstance(init, Estimate):
        known, earlier = init.data.positions, init.options.score
        u = np.append(init.u, 0)[[known.get(tidy(label), -1) for label in data.labels]]
        if options.score or earlier:
            same = options.score and earlier and options.score.function is earlier.function
            return Params(u, init.v if same else None)
        values = dict(zip(init.data.covariate_names, init.v, strict=True))
        return Params(u, np.array([values.get(name, 0.0) for name in data.covariate_names]))
    if not isinstance(init, tuple) or len(init) != 2:
        raise InputError("init must be an earlier Fit, or core.Params(u, v).")
    u, v = np.zeros(n) if init[0] is None else np.asarray(init[0], float), init[1]
    if u.shape != (n,) or (options.score is None and v is not None and np.shape(v) != (d,)):
        raise InputError(
            f"init must have u of shape [{n}], in the order of data.labels, and v of shape [{d}]."
        )
    return Params(u, v)

"""From data and options to an `Estimate`, by the route that suits them."""

import contextlib
import contextvars
import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from plusdc_jax import estimation
from plusdc_jax.core.params import Params
from plusdc_jax.core.status import Status
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.tally import added_up
from plusdc_jax.errors import DivergedError, InputError, NoMLEError
from plusdc_jax.estimation.estimate import Estimate
from plusdc_jax.estimation.models import Model, is_plain
from plusdc_jax.estimation.options import Options
from plusdc_jax.estimation.routes.host import Direct
from plusdc_jax.estimation.routes.interface import Found, Route, Variant, stacked
from plusdc_jax.estimation.routes.ledger import Account
from plusdc_jax.estimation.starts import start_of
from plusdc_jax.runtime.progress import tracked

SMALL = 80_000
"""The most work a Newton step at which the direct route keeps up with a compiled program."""
SWEEPS = 50
"""Data that take more are weakly linked, and the direct route finishes their fit."""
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
    """Whether it always does, whatever the process has done before."""
    if not is_plain(data, options) or options.trains:
        return True
    if options.score is not None and estimation.score_setup.takes_item(options.score):
        return True
    if options.score is not None or options.method != "accelerated":
        return False
    d, slots = data.covariates.shape[1], len(data.items)
    if _one_off.get():
        return slots * (4 + d) <= _ONE_OFF_CELLS
    return data.sizes @ data.sizes + slots * d + (data.n_items + d) ** 3 / 100 <= SMALL


def route_for(data: Comparisons, options: Options) -> Route:
    if goes_direct(data, options):
        return Direct(Model(data, options))
    if options.score is None and options.method == "accelerated":
        return Either(data, options)
    return _compiled(data, options)


def _compiled(data: Comparisons, options: Options) -> Route:
    from plusdc_jax.estimation.routes.device import Compiled  # Imports JAX.

    return Compiled(data, options)


class Either:
    """The paper's model, by the direct route until compiling pays."""

    def __init__(self, data: Comparisons, options: Options) -> None:
        self.data, self.options, self.account = data, options, Account(data)

    @functools.cached_property
    def direct(self) -> Route:
        return Direct(Model(self.data, self.options))

    @functools.cached_property
    def compiled(self) -> Route:
        return _compiled(self.data, self.options)

    def solve(self, start: Params) -> Found:
        if not self.account.repays_compiling(1):
            return self._charged(self.direct.solve(start))
        limit = self.options.iterations
        found = _compiled(self.data, self._within(min(limit, SWEEPS))).solve(start)
        if found.status != Status.MAX_ITERATIONS or found.iterations >= limit:
            return found
        rest = Direct(Model(self.data, self._within(limit - int(found.iterations))))
        last = rest.solve(found.params)
        return last._replace(iterations=found.iterations + last.iterations)

    def solve_many(
        self, start: Params, variant: Callable[[int], Variant], count: int, verify: bool
    ) -> Found:
        if self.account.repays_compiling(count):
            self.account.settle()
            return self.compiled.solve_many(start, variant, count, verify)
        return self._charged(self.direct.solve_many(start, variant, count, verify))

    def _within(self, iterations: int) -> Options:
        return dataclasses.replace(self.options, max_iterations=iterations)

    def _charged(self, found: Found) -> Found:
        self.account.charge(int(found.iterations.sum()))
        return found


def solve(data: Comparisons, options: Options, init: Estimate | Params | None = None) -> Estimate:
    """Raises `NoMLEError` if there is no maximum."""
    model = Model(added_up(options.units(data)), options)
    start, training = start_of(model, init), None
    if goes_direct(model.data, options):
        starts, guesses = None, init.scales if isinstance(init, Estimate) else {}
        if options.score is not None:
            model, starts = estimation.score_setup.prepared(model.data, options, start.v)
            options = model.options
        found, scales = (route := Direct(model)).solve_with_sds(start, guesses, starts)
        training = route.training
    else:
        found, scales = route_for(model.data, options).solve(start), {}
    effects = found.params.u
    for each in model.components:
        if not scales[each.name] and each.spans is None:
            effects[each.positions] = 0
    status = Status(int(found.status))
    if status not in (Status.CONVERGED, Status.MAX_ITERATIONS):
        raise InputError(f"The fit cannot start. {Status.NOT_FINITE.advice}")
    if options.score is not None:
        score = estimation.score_setup.frozen(
            options.score, found.params.v, data.covariates.shape[1]
        )
        options = dataclasses.replace(options, score=score)
    return Estimate(
        data=data,
        u=np.append(effects, 0)[model.u_at],
        v=found.params.v,
        log_likelihood=float(found.log_likelihood),
        status=str(status),
        iterations=int(found.iterations),
        options=options,
        mode=None if is_plain(data, options) else effects,
        scales=scales,
        training=training,
    )


def solve_each(
    data: Iterable[Comparisons], count: int, options: Options, init: Estimate | None = None
) -> Found:
    """In turn, with a status for each."""
    return stacked([found for found, _ in attempts(data, count, options, init)])


def attempts(
    data: Iterable[Comparisons], count: int, options: Options, init: Estimate | None = None
) -> Iterator[tuple[Found, Estimate | None]]:
    for each in tracked(data, count, "Fits"):
        try:
            fit = solve(each, options, init)
        except (NoMLEError, DivergedError) as error:
            v = np.zeros(each.covariates.shape[1])
            if options.score is not None:
                model, starts = estimation.score_setup.prepared(each, options)
                v = model.score.unflatten(starts[0])  # type: ignore[union-attr]
            facts = Status.NO_MLE if isinstance(error, NoMLEError) else Status.NOT_FINITE, 0, np.nan
            yield Found(Params(np.zeros(each.n_items), v), *map(np.asarray, facts)), None
            continue
        facts = Status[fit.status.upper()], fit.iterations, fit.log_likelihood
        yield Found(Params(fit.u, fit.v), *map(np.asarray, facts)), fit

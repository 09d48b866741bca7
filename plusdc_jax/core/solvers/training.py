"""Training a score: epochs of an optimiser, under a schedule, stopped early.

Between epochs the effects take a Newton step, so they need no learning rate, and any prior suits
them. Whenever the held-out comparisons show no gain for a while, the rate is cut. After the last
cut, the best v gets a few gentle epochs on all comparisons. On the host only the epoch is compiled.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from plusdc_jax.aliases import Optimizer, PyTree
from plusdc_jax.core.arrays import Array, add_in, loop, namespace, take
from plusdc_jax.core.composition import Composition
from plusdc_jax.core.posterior import Posterior
from plusdc_jax.core.solvers import epochs
from plusdc_jax.core.solvers.newton import newton
from plusdc_jax.core.systems import preconditioner, solved

WEAK = 0.1
"""A ridge that the data hardly feel, for what a part of them may leave without an estimate."""
_CUT, _CUTS = 0.3, 2
_FINAL, _DONE = _CUTS + 1, _CUTS + 2
_PATIENCE = 300
"""Steps without a gain that end a stage; or more, if training has run for long."""
_GAIN, _EXACT_GAIN = 1.5e-4, 1e-5
"""The share of the log-likelihood that counts as a gain, with minibatches and without."""
_EVIDENCE = 2.0
"""The gain in held-out log-likelihood that it takes to leave a line."""
_MOST_STEPS, _LEAST_EPOCHS = 30_000, 20


@dataclasses.dataclass(frozen=True)
class Trainer:
    optimizer: Optimizer | None
    """None is our own."""
    held_out: float
    batch_size: int | None
    """None for steps on all comparisons, in full precision and with no schedule."""
    epochs: int | None
    max_steps: int
    seed: int

    def most_epochs(self, comparisons: Array) -> Array:
        if self.epochs or not self.batch_size:
            return self.epochs or self.max_steps
        steps = epochs.RUN * (comparisons // (epochs.RUN * self.batch_size) + 1)
        return namespace(steps).maximum(_MOST_STEPS // steps, _LEAST_EPOCHS)


class Record(NamedTuple):
    """An epoch's mean log-likelihoods. Epoch 0 is the start."""

    epoch: Array
    steps: Array
    rate: Array
    training: Array
    held_out: Array
    """NaN if none are held out any more."""


class Trained(NamedTuple):
    unknowns: Array
    """Those of the model that is given the score."""
    v: Array
    value: Array
    """What was watched: the held-out log-likelihood, or else the objective. NaN if it diverged."""
    steps: Array
    finished: Array = False
    """Whether it ended before the limit on steps."""


class _State(NamedTuple):
    unknowns: Array
    walk: epochs.Walk
    best: Trained
    training: Array
    mark: Array
    """What was watched, at the last gain."""
    best_epoch: Array = 0
    epoch: Array = 0
    steps: Array = 0
    stage: Array = 0
    gained: Array = 0
    """The steps at the last gain, or the last cut."""
    left: Array = 0
    """Epochs, in the final stage."""


@dataclasses.dataclass(frozen=True, eq=False)
class Training:
    model: Composition
    padded: Composition
    """The same model in the shapes that the compiled epoch takes."""
    held: Array
    trainer: Trainer
    line: np.ndarray
    """Where v has a slope for each covariate, if it has. Those take the Newton steps too."""
    watch: Callable[[Record], None] = lambda record: None

    def given(self, v: Array, values: Array, weights: Array) -> Posterior:
        """Until the score has learnt something, nothing but a prior holds a factor of sharpness."""
        model = self.model.replace(weights=weights)
        if self.trainer.held_out and all(each.name != "utilities" for each in model.components):
            model = model.replace(ridge=namespace(weights).maximum(model.ridge, WEAK))
        posterior = with_line(model, values, v[self.line]).inner()
        if posterior.sharp is None or not self.trainer.batch_size:
            return posterior
        levels = posterior.prior.levels + 2 * posterior.sharp * (posterior.prior.levels == 0)
        return posterior.replace(prior=posterior.prior._replace(levels=levels))

    def __call__(self, start: Array, v: Array) -> Trained:
        model, trainer, line = self.model, self.trainer, self.line
        xp, score, dtype = namespace(model.weights), model.score, model.weights.dtype
        assert score is not None
        kept, watched = model.weights * ~self.held, model.weights * self.held
        low = np.dtype(np.float32) if trainer.batch_size else dtype
        deck, own = _deck(self.padded, low), np.s_[-1 - len(line) : -1]
        most = trainer.most_epochs((kept > 0).sum())

        def looked(unknowns: Array, v: Array, values: Array, weights: Array) -> tuple:
            point = self.given(v, values, weights).at(unknowns)
            held = sum(
                (take(watched, at) * (at >= 0)) @ part.local.terms.sum(0)
                for part in point.parts
                for at in [part.block.lineup.comparisons]
            )
            penalty = (model.ridge_v * model.free) @ add_in(v.copy(), line, -v[line]) ** 2 / 2
            return point, xp.where(watched.any(), held, point.value - penalty)

        def record(state: _State, rate: Array, held: Array) -> None:
            if xp is np:
                mean = held / watched.sum() if watched.any() else np.nan
                self.watch(Record(state.epoch, state.steps, rate, state.training, mean))

        def one_epoch(old: _State) -> _State:
            is_final = old.stage == _FINAL
            weights, rate = xp.where(is_final, model.weights, kept), xp.ones((), dtype)
            if trainer.batch_size:
                fall = (1 + xp.cos(math.pi * old.epoch / most)) / 2
                rate = (fall * _CUT ** xp.where(is_final, 1, old.stage)).astype(dtype)
            offsets, extras = model.offsets(old.unknowns)
            given = epochs.Given(
                _fitted(weights, deck.weights.shape[0], low),
                _fitted(offsets, self.padded.effects.shape[1], low),
                _fitted(extras, deck.weights.shape[0] if model.sharpness else 1, low),
                rate.astype(low),
                xp.asarray([trainer.seed % 2**32, old.epoch], np.uint32),
            )
            walk, values = epochs.epoch(
                trainer.optimizer, trainer.batch_size, deck, given, old.walk
            )
            walk = walk._replace(**{name: xp.asarray(getattr(walk, name)) for name in _PLAIN})
            v, values = walk.average.astype(dtype), xp.asarray(values, dtype)
            unknowns = add_in(old.unknowns.copy(), own, v[line] - old.unknowns[own])
            point, value = looked(unknowns, v, values[: len(model.covariates)], weights)
            step = solved(point, point.gradient, 0.1, preconditioner(point))[0]
            step = step / xp.maximum(xp.abs(step).max(), 1)
            shift = add_in(xp.zeros_like(v), line, step[own])
            walk = walk._replace(
                average=walk.average + shift.astype(low), latest=walk.latest + shift.astype(low)
            )
            steps = old.steps + walk.steps - old.walk.steps
            new = old._replace(
                unknowns=unknowns + step,
                walk=walk,
                training=point.log_likelihood / weights.sum(),
                epoch=old.epoch + 1,
                steps=steps,
            )
            record(new, rate, xp.where(is_final, np.nan, value))
            return self._scheduled(new, Trained(unknowns, v, value, steps), first, most)

        values = score.values(v, model.covariates)
        posterior = self.given(v, values, kept)
        posterior = posterior.holding(posterior.sharp) if model.sharpness else posterior
        start = newton(posterior, start, 1e-3, 20).unknowns
        point, value = looked(start, v, values, kept)
        first = Trained(start, add_in(v.copy(), line, start[own] - v[line]), value, 0)
        walk = epochs.begin(trainer.optimizer, score, first.v.astype(low))
        state = _State(start, walk, first, point.log_likelihood / kept.sum(), value)
        record(state, 0.0, value)
        with np.errstate(all="ignore"):
            end = loop(
                lambda now: (now.stage < _DONE) & (now.steps < trainer.max_steps), one_epoch, state
            )
        ruined = (end.best_epoch == 0) & (end.training < 2 * state.training) & ~watched.any()
        ruined |= ~(end.training > 4 * state.training)
        value = xp.where(ruined, np.nan, end.best.value)
        return end.best._replace(value=value, steps=end.steps, finished=end.stage >= _DONE)

    def _scheduled(self, state: _State, now: Trained, first: Trained, most: Array) -> _State:
        """After an epoch that ended at `now`."""
        xp, trainer, best = namespace(now.v), self.trainer, state.best
        is_final = state.stage == _FINAL
        better = (now.value > best.value) & ~is_final
        least = (_GAIN if trainer.batch_size else _EXACT_GAIN) * abs(now.value)
        is_gain = now.value > state.mark + least
        gained = xp.where(is_gain, now.steps, state.gained)
        best = _either(
            better | is_final, now._replace(value=xp.where(is_final, best.value, now.value)), best
        )
        best_epoch = xp.where(better, state.epoch, state.best_epoch)
        patience = xp.maximum(_PATIENCE, now.steps / 4) * 0.5**state.stage
        is_cut = (now.steps - gained >= patience) & ~is_final
        stage = xp.where(is_cut, state.stage + 1 if trainer.batch_size else _DONE, state.stage)
        has_final = bool(trainer.held_out and trainer.batch_size)
        ends = ~is_final & ((stage >= _FINAL) | (state.epoch >= most - has_final * (most // 5)))
        is_line = bool(len(self.line) and trainer.held_out) & (best.value < first.value + _EVIDENCE)
        best = _either(ends & is_line, first, best)
        left = xp.minimum(best_epoch // 4 + 1, most - state.epoch) * (best_epoch > 0) * ~is_line
        left = xp.where(ends, left * has_final, state.left - 1)
        stage = xp.where(ends | is_final, xp.where(left > 0, _FINAL, _DONE), stage)
        v = best.v.astype(state.walk.latest.dtype)
        again = _either(
            ends, (v, v, 0 * state.walk.steps), [getattr(state.walk, e) for e in _PLAIN]
        )
        return state._replace(
            unknowns=xp.where(ends, best.unknowns, state.unknowns),
            walk=state.walk._replace(**dict(zip(_PLAIN, again, strict=True))),
            best=best,
            mark=xp.where(is_gain, now.value, state.mark),
            best_epoch=best_epoch,
            stage=xp.where(xp.isfinite(state.training), stage, _DONE),
            gained=xp.where(is_cut, now.steps, gained),
            left=left,
        )


_PLAIN = ("average", "latest", "steps")
"""The parts of a walk that the host works on."""


def with_line(model: Composition, values: Array, slopes: Array) -> Composition:
    """The model that is given these values of its score, but for any slopes on the covariates."""
    if not len(slopes):
        return model.given(values)
    xp, x = namespace(values), model.covariates
    return model.given(values - x @ slopes, x, xp.maximum(model.ridge_v, WEAK))


def _either(condition: Array, one: PyTree, other: PyTree) -> PyTree:
    xp = namespace(condition)
    chosen = [xp.where(condition, *pair) for pair in zip(one, other, strict=True)]
    return Trained(*chosen) if isinstance(other, Trained) else chosen


def _fitted(values: Array, size: int, dtype: np.dtype) -> Array:
    spare = [(0, 0)] * (values.ndim - 1) + [(0, size - values.shape[-1])]
    return namespace(values).pad(values.astype(dtype), spare)


def _deck(model: Composition, dtype: np.dtype) -> Composition:
    """On the device, and without the effects, so that their number is no part of its shape."""
    floats = {name: getattr(model, name) for name in ("covariates", "weights", "ridge_v")}
    bare = dict.fromkeys(("effects", "utilities", "live", "ridge")) | {"components": ()}
    model = model.replace(**{name: each.astype(dtype) for name, each in floats.items()}, **bare)
    return jax.tree.map(jnp.asarray, model.replace(centred=False))

"""The parts of the model that some data and options call for, and where each unknown stands."""

import dataclasses
import functools
from typing import TYPE_CHECKING

import numpy as np

from plusdc_jax.aliases import PyTree
from plusdc_jax.core.composition import Composition
from plusdc_jax.core.params import Params, Positions
from plusdc_jax.core.parts.priors import Component
from plusdc_jax.core.parts.sharpness import Sharpness
from plusdc_jax.core.parts.ties import MODELS, tie_model
from plusdc_jax.core.posterior import Posterior
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.lineups import lineups_of
from plusdc_jax.data.paths import Paths
from plusdc_jax.data.ties import tie_sizes
from plusdc_jax.errors import InputError, suggestion
from plusdc_jax.estimation.options import Options

if TYPE_CHECKING:
    from plusdc_jax.core.parts.scores import Flat

FIRST_SD = 0.5
"""Where the search for an sd starts."""


def is_plain(data: Comparisons, options: Options) -> bool:
    """One fixed utility a side, a rule for ties, and no penalty but ridges."""
    simple = not data.sets and data.side is None and data.ties not in MODELS
    return simple and options.utilities == "fixed" and not options.firth and not data.sharpness


def sd_names(data: Comparisons, options: Options) -> list[str]:
    """Of the normal components, apart from the drift."""
    factors = data.sharpness.sets if data.sharpness else ()
    return ["utilities"] * (options.utilities == "random") + [*data.sets, *factors]


def for_data(options: Options, data: Comparisons) -> Options:
    """Without the sds of what this model lacks."""
    names = sd_names(data, options)
    return dataclasses.replace(options, sd={k: sd for k, sd in options.sd.items() if k in names})


def check_sds(data: Comparisons, options: Options) -> None:
    names = sd_names(data, options)
    for name in options.sd.keys() - names:
        hints = {
            "utilities": 'Add utilities="random" (--utilities random).',
            "drift": "Give it as drift= (--drift).",
        }
        hint = suggestion(name, names) if names else f"Add (1|{name}) to the formula."
        raise InputError(f"sd names {name!r}, which is no random set. {hints.get(name, hint)}")


class Model:
    """The unknowns are the utilities or their paths, each set, log δ, log sharpness, and v.

    A nonlinear score needs an example of its `v`.
    """

    def __init__(self, data: Comparisons, options: Options, v: PyTree = None) -> None:
        self.data, self.options = data, options
        self.paths = None if options.drift is None else Paths.of(data)
        self.ties = tie_model(data.ties, tie_sizes(data) if data.ties == "davidson" else ())
        self.score: Flat | None = None
        self.free: np.ndarray | None = None
        """Which entries of a score's v are estimated."""
        if options.score is not None and v is not None:
            from plusdc_jax.core.parts import scores  # Imports JAX.

            self.score = scores.Flat.of(options.score.function, v)
            self.free = options.score.free_entries(v)
        n = 0 if options.utilities == "none" else data.n_items
        counts = [len(self.paths.items) if self.paths else n]
        factor_sets = data.sharpness.sets if data.sharpness else {}
        self.factor_names = data.sharpness.names if data.sharpness else ()
        counts += [len(each.labels) for each in (data.sets | factor_sets).values()]
        counts += [len(self.ties.sizes), len(self.factor_names)]
        counts += [self.score.size if self.score else data.covariates.shape[1]]
        ends = np.cumsum(counts).tolist()
        own, *sets, self.ties_at, self.factors_at, self.v_at = (
            np.arange(end - count, end) for end, count in zip(ends, counts, strict=True)
        )
        self.sets_at = dict(zip(data.sets, sets, strict=False))
        self.factor_sets_at = dict(zip(factor_sets, sets[len(data.sets) :], strict=True))
        stages = data.sharpness.stages - 1 if data.sharpness else 0
        self.outcome_at = np.r_[self.ties_at, self.factors_at[:stages]]
        """The parameters that all comparisons' outcomes share: log δ, and the stages' factors."""
        self.u_at = self.paths.last if self.paths else own if n else np.full(data.n_items, -1)
        """Each item's utility, with drift its latest; -1 if there are none."""
        self.n_utilities, self.n_effects, self.size = len(own), ends[-2], ends[-1]
        """The effects are all unknowns but v."""
        self.centred = n * (options.utilities == "fixed" and not data.has_level)

    @functools.cached_property
    def components(self) -> list[Component]:
        positions, given = dict(self.sets_at), self.options.sd
        if self.options.utilities == "random":
            positions = {"utilities": self.paths.first if self.paths else self.u_at} | positions
        found = [
            Component(name, at, np.float64(given.get(name, FIRST_SD)))
            for name, at in positions.items()
        ]
        if self.paths and self.options.drift is not None:
            later = np.flatnonzero(np.diff(self.paths.items, prepend=-1) == 0)
            spans, drift = np.diff(self.paths.times)[later - 1], self.options.drift
            if isinstance(drift, str):
                drift = FIRST_SD / np.sqrt(spans.sum() / self.data.n_items or 1)
            found.append(Component("drift", later, np.float64(drift), spans))
        return found + [
            Component(name, at, np.float64(given.get(name, FIRST_SD)))
            for name, at in self.factor_sets_at.items()
        ]

    @property
    def open_names(self) -> list[str]:
        """The components whose sd is to be estimated."""
        given = {*self.options.sd, *["drift"] * (not isinstance(self.options.drift, str))}
        return [each.name for each in self.components if each.name not in given]

    @property
    def is_marginal(self) -> bool:
        """Whether there are factors of sharpness, and a prior on the effects that they scale."""
        priors = len(self.components) > len(self.factor_sets_at) or self.options.ridge
        return bool(self.data.sharpness and priors)

    @property
    def n_parameters(self) -> int:
        """Random effects do not count, and estimated sds do."""
        random = sum(len(each.positions) for each in self.components)
        held = 0 if self.free is None else int((~self.free).sum())
        return self.size - bool(self.centred) - random - held + len(self.open_names)

    @property
    def positions(self) -> Positions:
        past = None if self.paths is None else np.flatnonzero(np.diff(self.paths.items) == 0)
        return Positions(self.u_at, self.sets_at, past, self.factor_sets_at)

    @property
    def rows(self) -> np.ndarray:
        """What the score is given for each slot: the covariates, and the item if it takes that."""
        if getattr(self.score and self.score.function, "takes_item", False):
            return np.c_[self.data.covariates, self.data.items]
        return self.data.covariates

    def composition(self, compiled: bool = False) -> Composition:
        data, members = self.data, None
        if data.side is not None:
            counts = np.diff(data.heads, append=len(data.items))
            place = np.arange(counts.max())[:, None]
            members = np.where(place < counts, data.heads + place, -1)
        return Composition(
            lineups=lineups_of(data.sides, self.ties, compiled),
            effects=self._effects(members),
            members=members,
            covariates=self.rows,
            weights=np.asarray(data.weights, float),
            utilities=1.0
            * (
                np.arange(self.n_effects - len(self.ties_at) - len(self.factors_at))
                < self.n_utilities
            ),
            components=tuple(self.components),
            ridge=np.float64(self.options.ridge),
            ridge_v=np.float64(self.options.ridge_v),
            free=self.free,
            centred=bool(self.centred),
            ties=self.ties,
            score=self.score,
            sharpness=self._sharpness(),
        )

    def _sharpness(self) -> Sharpness | None:
        if not (terms := self.data.sharpness):
            return None
        rows = [
            np.append(at, -1)[terms.sets[name].codes] for name, at in self.factor_sets_at.items()
        ]
        levels = np.array(rows, np.intp).reshape(len(rows), len(self.data))
        return Sharpness(terms.columns.T, levels, terms.names, (*terms.sets,), self.is_marginal)

    @functools.cached_property
    def whole(self) -> Composition:
        return self.composition()

    @functools.cached_property
    def posterior(self) -> Posterior:
        return self.whole.posterior()

    def joined(self, effects: np.ndarray, v: PyTree) -> np.ndarray:
        """All unknowns. A v of None is zero."""
        v = (
            np.zeros(len(self.v_at))
            if v is None
            else self.score.flatten(v, np)
            if self.score
            else v
        )
        return np.concatenate([effects, v])

    def split(self, unknowns: np.ndarray) -> Params:
        effects, v = np.split(unknowns, [self.n_effects])
        return Params(effects, self.score.unflatten(v) if self.score else v)

    def held_out(self) -> np.ndarray:
        """The comparisons that stop a score's training: with drift, the latest."""
        assert self.options.score is not None
        order = np.random.default_rng(self.options.seed).permutation(len(self.data))
        if self.paths and self.data.times:
            order = order[np.argsort(-self.data.times.values[order], kind="stable")]
        return np.argsort(order) < round(self.options.score.held_out * len(order))

    def _effects(self, members: np.ndarray | None) -> np.ndarray:
        """[C, sides]: the unknowns that each side's score adds up."""
        data = self.data
        rows = [self.paths.of_slot if self.paths else data.items] * bool(self.n_utilities)
        rows += [np.append(at, -1)[data.sets[name].codes] for name, at in self.sets_at.items()]
        effects = np.array(rows or [np.full(len(data.items), -1)])
        if members is None:
            return effects
        effects = np.where(members < 0, -1, effects[:, members]).reshape(-1, members.shape[1])
        return effects[(effects >= 0).any(1) | (np.arange(len(effects)) == 0)]

    @property
    def last_seen(self) -> np.ndarray | None:
        """With drift, the last time at which each unknown enters a score."""
        if self.paths is None:
            return None
        times, when = np.full(self.size, np.inf), self.paths.times[self.paths.of_slot]
        times[: self.n_utilities] = self.paths.times
        for name, at in self.sets_at.items():
            latest = np.full(len(at) + 1, -np.inf)
            np.maximum.at(latest, self.data.sets[name].codes, when)
            times[at] = latest[:-1]
        return times


def factor_places(model: Model) -> tuple[list[str], np.ndarray]:
    """The names of all log factors of sharpness, levels last, and where they stand."""
    sets = model.data.sharpness.sets if model.data.sharpness else {}
    levels = [f"{name}[{label}]" for name, each in sets.items() for label in each.labels]
    at = np.concatenate([model.factors_at, *model.factor_sets_at.values()])
    return [*model.factor_names, *levels], at

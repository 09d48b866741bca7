"""The parts of the model that some data and options call for, and where each unknown stands."""

import dataclasses
import functools

import numpy as np

from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.paths import Paths
from plusdc_jax.data.ties import MODELS, tie_sizes
from plusdc_jax.direct.blocks import lay_out
from plusdc_jax.direct.posterior import Posterior
from plusdc_jax.direct.priors import Component, Prior
from plusdc_jax.direct.ties.davidson import Davidson
from plusdc_jax.direct.ties.exact import Exact
from plusdc_jax.direct.ties.interface import TieModel
from plusdc_jax.direct.ties.rules import Rule
from plusdc_jax.errors import InputError, suggestion
from plusdc_jax.estimation.options import Options

_FIRST_SD = 0.5
"""Where the search for an sd starts."""


def is_plain(data: Comparisons, options: Options) -> bool:
    """One fixed utility a side, a rule for ties, and no penalty but ridges."""
    simple = not data.sets and data.side is None and data.ties not in MODELS
    return simple and options.utilities == "fixed" and not options.firth


def sd_names(data: Comparisons, options: Options) -> list[str]:
    """Of the normal components, apart from the drift."""
    return ["utilities"] * (options.utilities == "random") + list(data.sets)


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
    """The unknowns are the utilities (with drift, their paths), each set, log δ, and v."""

    def __init__(self, data: Comparisons, options: Options) -> None:
        self.data, self.options = data, options
        self.paths = None if options.drift is None else Paths.of(data)
        self.ties = _tie_model(data)
        n = 0 if options.utilities == "none" else data.n_items
        counts = [len(self.paths.items) if self.paths else n]
        counts += [len(each.labels) for each in data.sets.values()]
        counts += [len(self.ties.sizes), data.covariates.shape[1]]
        ends = np.cumsum(counts).tolist()
        own, *sets, self.ties_at, self.v_at = (
            np.arange(end - count, end) for end, count in zip(ends, counts, strict=True)
        )
        self.sets_at = dict(zip(data.sets, sets, strict=True))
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
        found = [Component(name, at, given.get(name, _FIRST_SD)) for name, at in positions.items()]
        if self.paths and self.options.drift is not None:
            later = np.flatnonzero(np.diff(self.paths.items, prepend=-1) == 0)
            spans, drift = np.diff(self.paths.times)[later - 1], self.options.drift
            if isinstance(drift, str):
                drift = _FIRST_SD / np.sqrt(spans.sum() / self.data.n_items or 1)
            found.append(Component("drift", later, drift, spans))
        return found

    @property
    def open_names(self) -> list[str]:
        """The components whose sd is to be estimated."""
        names = [name for name in sd_names(self.data, self.options) if name not in self.options.sd]
        return names + ["drift"] * (self.options.drift == "auto")

    @property
    def n_parameters(self) -> int:
        """Random effects do not count, and estimated sds do."""
        random = sum(len(each.positions) for each in self.components)
        return self.size - bool(self.centred) - random + len(self.open_names)

    @property
    def ridges(self) -> Prior:
        levels = np.zeros(self.size)
        levels[: self.n_utilities], levels[self.v_at] = self.options.ridge, self.options.ridge_v
        return Prior(levels)

    @functools.cached_property
    def posterior(self) -> Posterior:
        blocks = lay_out(self.data.sides, self._effects(), self.ties)
        prior = self.ridges.including(self.components)
        return Posterior(blocks, self.data.weights, prior, self.centred)

    def _effects(self) -> np.ndarray:
        """[C, sides]: the unknowns that each side's score adds up."""
        data = self.data
        rows = [self.paths.of_slot if self.paths else data.items] * bool(self.n_utilities)
        rows += [np.append(at, -1)[data.sets[name].codes] for name, at in self.sets_at.items()]
        effects = np.array(rows or [np.full(len(data.items), -1)])
        if data.side is None:
            return effects
        members = np.diff(data.heads, append=len(data.items))
        place = np.arange(members.max())[:, None]
        effects = np.where(place < members, effects[:, data.heads + place * (place < members)], -1)
        effects = effects.reshape(-1, len(members))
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


def _tie_model(data: Comparisons) -> TieModel:
    if data.ties == "davidson":
        sizes = tie_sizes(data)
        return Davidson(sizes) if sizes else Rule("split")
    return Exact() if data.ties == "exact" else Rule(data.ties)

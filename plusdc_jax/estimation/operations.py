"""What each operation does with each kind of data or fit: the one source of refusals and caveats.

The manual's page on this is made from `manual`, and a test tries every pair.
"""

import dataclasses
import functools
import textwrap
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from plusdc_jax.core.parts.ties import MODELS
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.ties import FEW, tied_share
from plusdc_jax.data.traits import naming_items
from plusdc_jax.errors import InputError, warn
from plusdc_jax.estimation.models import check_sds, is_plain
from plusdc_jax.estimation.options import Options
from plusdc_jax.estimation.rules import RULES, Rule

FIRTH_SIZE, FIRTH_LENGTH = 2000, 100


@dataclasses.dataclass(frozen=True)
class Situation:
    """All that decides whether an operation holds."""

    data: Comparisons
    options: Options
    robust: bool = False
    clusters: np.ndarray | None = None

    @property
    def has_dependence(self) -> bool:
        """Whether some cluster holds more than one comparison."""
        if self.clusters is None:
            return False
        return self.data.weighting.have_repeats or bool(self.clusters.max() + 1 < len(self.data))

    @functools.cached_property
    def ruled_ties(self) -> float:
        """The share of the choices that are ties which no model explains."""
        return 0 if self.data.ties in MODELS else tied_share(self.data)

    @property
    def has_loose_shares(self) -> bool:
        """Whether one row gave a comparison for each winner, and no cluster holds them together."""
        ids = self.data.ids
        halves = self.data.weight_kind == "sampling" and bool((ids[1:] == ids[:-1]).any())
        return halves and not self.has_dependence

    def weighted(self, stated: str | None, whole: bool | None = None) -> bool:
        weights = self.data.weighting
        differ = weights.stated == stated and not weights.are_ones
        return differ and whole in (None, weights.are_whole)


class Kind(NamedTuple):
    meaning: str
    applies: Callable[[Situation], bool] | None
    """None for a kind that changes no operation."""


def _many_ties(pairs: bool) -> Callable[[Situation], bool]:
    return lambda at: at.ruled_ties > FEW and (at.data.sides.sizes.max() == 2) == pairs


KINDS = {
    "draws": Kind("many drawn matches", _many_ties(True)),
    "ties": Kind("many ties in rankings", _many_ties(False)),
    "few ties": Kind("a few ties", lambda at: 0 < at.ruled_ties <= FEW),
    "top-k": Kind("some items are unranked", None),
    "counts": Kind('whole weights of the kind "counts"', None),
    "fractional counts": Kind(
        "counts that are not whole numbers", lambda at: at.weighted("counts", False)
    ),
    "sampling": Kind("sampling weights", lambda at: at.data.weight_kind == "sampling"),
    "shares": Kind(
        "shares of one win (`counts=` read as sampling weights, with no clusters)",
        lambda at: at.has_loose_shares,
    ),
    "whole weights": Kind("whole weights of no stated kind", lambda at: at.weighted(None, True)),
    "other weights": Kind(
        "fractional weights of no stated kind", lambda at: at.weighted(None, False)
    ),
    "robust": Kind("robust errors", lambda at: at.robust),
    "clusters": Kind("clusters", lambda at: at.has_dependence),
    "pruned": Kind("the data have been pruned", None),
    "slopes by item": Kind(
        "a slope for each item, as in `by(x, item)`",
        lambda at: bool(naming_items(at.data)),
    ),
    "ridge": Kind("a ridge", lambda at: bool(at.options.ridge or at.options.ridge_v)),
    "nonlinear": Kind("any nonlinear score", lambda at: at.options.score is not None),
    "trained": Kind(
        "a trained score of your own",
        lambda at: at.options.trains and not at.options.network,
    ),
    "network": Kind("`network()`", lambda at: at.options.network is not None),
    "random": Kind(
        "random utilities",
        lambda at: at.options.utilities == "random" and at.options.drift is None,
    ),
    "no utilities": Kind('`utilities="none"`', lambda at: at.options.utilities == "none"),
    "sets": Kind(
        "sets of random effects",
        lambda at: bool(at.data.sets or (at.data.sharpness and at.data.sharpness.sets)),
    ),
    "teams": Kind("teams", lambda at: at.data.side is not None),
    "drift": Kind("drift", lambda at: at.options.drift is not None),
    "Davidson": Kind("Davidson's model", lambda at: at.data.ties == "davidson"),
    "exact": Kind("exact ties", lambda at: at.data.ties == "exact"),
    "sharpness": Kind("sharpness", lambda at: at.data.sharpness is not None),
    "Firth": Kind("Firth's penalty", lambda at: at.options.firth),
    "loaded": Kind("a fit from `load`", None),
}

OPERATIONS = {
    "errors": "standard errors",
    "sandwich": "robust errors",
    "analytic bias": "the analytic bias correction",
    "bootstrap bias": "the bootstrap bias correction",
    "criteria": "AIC and BIC",
    "contrast": "`contrast`",
    "Wald test": "`wald_test`",
    "ratio test": "`likelihood_ratio_test`",
    "ranks": "`rank_intervals`",
    "parametric": "the parametric bootstrap",
    "resample": "resampling",
    "influence": "`influence`",
    "select": "`select`",
    "cv": "`cross_validate`",
    "predict": "`predict`",
    "sample": "`sample`",
    "curve": "`curve`",
    "save": "`save`, `load`",
    "batch": "`fit_batch`",
    "quasi": "`quasi`",
    "assess": "`assess`",
    "with random": "random effects",
    "with teams": "teams",
    "with drift": "drift",
    "with Firth": "Firth's penalty",
    "with sharpness": "sharpness by place",
}


def rule_for(operation: str, kind: str) -> Rule | None:
    return next((rule for rule in RULES if rule.covers(operation, kind)), None)


def remarks(operation: str, situation: Situation) -> list[Rule]:
    """The rules that bear on an operation in this situation."""
    return [
        rule
        for rule in RULES
        if any(
            rule.covers(operation, name) and kind.applies and kind.applies(situation)
            for name, kind in KINDS.items()
        )
    ]


def require_model(situation: Situation) -> None:
    """Refuse parts that do not go together."""
    data, options = situation.data, situation.options
    check_sds(data, options)
    if is_plain(data, options):
        return
    if options.method != "accelerated":
        raise InputError('method="am" fits only the paper\'s own model. Leave it out.')
    parts = {
        "with random": options.utilities == "random" or data.sets,
        "with teams": data.side is not None,
        "with drift": options.drift is not None,
        "with Firth": options.firth,
        "with sharpness": data.sharpness and data.sharpness.stages > 1,
    }
    if data.sharpness and not (data.terms or options.score or options.utilities != "none"):
        raise InputError("Sharpness scales the scores, and this model has none. Add covariates.")
    for operation in filter(parts.get, parts):
        require(operation, situation)
    size = data.n_items * (options.utilities == "fixed") + data.covariates.shape[1]
    if options.firth and (size > FIRTH_SIZE or data.sizes.max() > FIRTH_LENGTH):
        raise InputError(
            f"Firth's penalty takes up to {FIRTH_SIZE:,} items and covariates, in rankings of up "
            f'to {FIRTH_LENGTH}. Use utilities="random" (--utilities random) and ridge_v instead.'
        )


def require(operation: str, situation: Situation) -> tuple[str, ...]:
    """Refuse or warn as the table says, and return what the result should note."""
    rules = remarks(operation, situation)
    for rule in rules:
        if rule.verdict == "refused":
            raise InputError(rule.text)
    for rule in rules:
        if rule.verdict == "warns":
            warn(rule.text)
    return tuple(rule.text for rule in rules)


def manual() -> str:
    """The rules as lists in Markdown, by what becomes of the request."""
    sections: dict[str, dict[str, str]] = {
        "Parts that cannot be in one model": {},
        "Results that some fits do not have": {},
        "Results that come with a warning": {},
        "Results that come with a note": {},
    }
    parts, refused, warned, noted = sections.values()
    for rule in RULES:
        section = {"warns": warned, "notes": noted}.get(rule.verdict, refused)
        section = parts if rule.operations.startswith("with ") else section
        kinds = rule.kinds.replace("nonlinear, trained, network", "nonlinear").split(", ")
        asked = _either([OPERATIONS[each] for each in rule.operations.split(", ")])
        given = _either([KINDS[each].meaning for each in kinds])
        entry = f"- **{asked[0].upper()}{asked[1:]}**, with {given}. {rule.text}"
        # A pair of parts has a rule for each order, and the manual needs only one.
        section.setdefault(rule.text, entry)
    wrapper = textwrap.TextWrapper(110, subsequent_indent="  ", break_on_hyphens=False)
    return "\n".join(
        f"## {title}\n\n" + "".join(wrapper.fill(entry) + "\n" for entry in entries.values())
        for title, entries in sections.items()
    )


def _either(names: list[str]) -> str:
    return " or ".join(filter(None, [", ".join(names[:-1]), names[-1]]))

"""What each operation does with each kind of data or fit: the one source of refusals and caveats.

The manual's page on this is made from `manual`, and a test checks every cell.
"""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple

import numpy as np

from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.ties import FEW, tied_share
from plusdc_jax.data.traits import naming_items
from plusdc_jax.errors import InputError, warn
from plusdc_jax.estimation.options import Options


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

    def weighted(self, stated: str | None, whole: bool | None = None) -> bool:
        weights = self.data.weighting
        differ = weights.stated == stated and not weights.are_ones
        return differ and whole in (None, weights.are_whole)


class Kind(NamedTuple):
    meaning: str
    applies: Callable[[Situation], bool] | None
    """None for a kind that changes no operation."""


def _many_ties(pairs: bool) -> Callable[[Situation], bool]:
    return lambda at: tied_share(at.data) > FEW and (at.data.sizes.max() == 2) == pairs


KINDS = {
    "draws": Kind(f"over {FEW:.0%} of the matches are drawn", _many_ties(True)),
    "ties": Kind(f"ties stand for over {FEW:.0%} of the choices in rankings", _many_ties(False)),
    "few ties": Kind("fewer than that", lambda at: 0 < tied_share(at.data) <= FEW),
    "top-k": Kind("some items are unranked", None),
    "counts": Kind('whole weights of the kind "counts"', None),
    "fractional counts": Kind("counts that are not whole", lambda at: at.weighted("counts", False)),
    "sampling": Kind(
        'weights of the kind "sampling"', lambda at: at.data.weight_kind == "sampling"
    ),
    "whole weights": Kind("of no stated kind", lambda at: at.weighted(None, True)),
    "other weights": Kind("not whole, of no stated kind", lambda at: at.weighted(None, False)),
    "robust": Kind("`robust=True` or `cluster=`", lambda at: at.robust),
    "clusters": Kind("clusters of several comparisons", lambda at: at.has_dependence),
    "pruned": Kind("the data have been pruned", None),
    "slopes by item": Kind(
        "the formula reads the items' names, as in `by(x, item)`",
        lambda at: bool(naming_items(at.data)),
    ),
    "ridge": Kind("`ridge` or `ridge_v`", lambda at: bool(at.options.ridge or at.options.ridge_v)),
    "nonlinear": Kind("a `score` of any kind", lambda at: at.options.score is not None),
    "trained": Kind("a score with an optimiser", lambda at: at.options.trains),
    "loaded": Kind("a fit from `load`", None),
}

OPERATIONS = {
    "errors": "standard errors and intervals",
    "sandwich": "`robust=`, `cluster=`",
    "analytic bias": '`correct_bias="analytic"`',
    "bootstrap bias": '`correct_bias="bootstrap"`',
    "criteria": "`aic`, `bic`",
    "contrast": "`contrast`",
    "Wald test": "`wald_test`",
    "ratio test": "`likelihood_ratio_test`",
    "ranks": "`rank_intervals`",
    "parametric": '`bootstrap(kind="parametric")`',
    "resample": '`bootstrap(kind="resample")`',
    "influence": "`influence`",
    "select": "`select`",
    "cv": "`cross_validate`",
    "predict": "`predict`",
    "sample": "`sample`",
    "curve": "`curve`",
    "save": "`save`, `load`",
    "batch": "`fit_batch`",
}


class Rule(NamedTuple):
    """An exception to "supported, with nothing to add", for each of some operations and kinds."""

    verdict: Literal["refused", "no option", "warns", "notes"]
    """One that "notes" leaves its text in the result's `notes`. One that "warns" does both."""
    operations: str
    kinds: str
    text: str

    def covers(self, operation: str, kind: str) -> bool:
        return operation in self.operations.split(", ") and kind in self.kinds.split(", ")


_STATE = "State their kind with weight_kind= (--weight-kind counts|sampling)."
_DRAWN = "parametric, bootstrap bias"
RULES = (
    Rule(
        "refused",
        "errors, sandwich, analytic bias, bootstrap bias, contrast, Wald test, ratio test, ranks",
        "nonlinear, trained",
        "Standard errors, and what is built on them, hold for linear scores only. For this fit, "
        "use Fit.bootstrap.",
    ),
    Rule(
        "refused",
        _DRAWN,
        "draws, ties",
        f"Over {FEW:.0%} of these results are ties, and the rule for them is not a model that can "
        "be sampled, so the parametric bootstrap would draw from another. Use Fit.bootstrap(kind="
        '"resample"), or for the bias the analytic way (correct_bias=True, --correct-bias).',
    ),
    Rule(
        "refused",
        _DRAWN,
        "clusters",
        "The parametric bootstrap draws each comparison on its own, and this fit has clusters. "
        'Use Fit.bootstrap(kind="resample"), which draws whole clusters.',
    ),
    Rule(
        "refused",
        f"{_DRAWN}, resample, cv",
        "fractional counts",
        "These counts are not whole numbers, so they cannot be drawn or dealt one by one. If "
        'each row is one observation, read them with weight_kind="sampling".',
    ),
    Rule(
        "refused",
        "ratio test",
        "sampling, robust, clusters, ridge",
        "The likelihood ratio is chi-square only with no ridge, on independent comparisons "
        "without sampling weights. Use wald_test or the bootstrap.",
    ),
    Rule(
        "refused",
        "influence",
        "trained",
        "Influence needs a maximum, which an optimiser that stops early does not reach. Fit the "
        "score without one, or use Fit.bootstrap.",
    ),
    Rule(
        "no option",
        "select",
        "robust, clusters, ridge, nonlinear, trained",
        "AIC and BIC rank linear fits of independent comparisons with no penalty. Compare other "
        "models with cross_validate.",
    ),
    Rule(
        "no option",
        "batch",
        "robust, clusters",
        "A batch gives estimates without errors, and clusters do not change those.",
    ),
    Rule(
        "warns",
        "criteria",
        "ridge",
        "AIC and BIC ignore the ridge: they count every parameter in full. Count "
        "effective_parameters instead, or compare ridges with cross_validate.",
    ),
    Rule(
        "warns",
        "criteria",
        "trained",
        "AIC and BIC ignore early stopping: they count every parameter in full. Compare such "
        "scores with cross_validate.",
    ),
    Rule(
        "notes",
        "criteria, select",
        "sampling, clusters",
        "AIC and BIC take the comparisons as independent and equally informative, so with "
        "sampling weights or clusters they favour large models. cross_validate does not.",
    ),
    Rule(
        "warns",
        "sample",
        "draws, ties",
        "The fitted results have many ties, but the rule for them is not a model that can be "
        "sampled: these rankings have none.",
    ),
    Rule(
        "warns",
        "contrast, ranks",
        "slopes by item",
        "The formula gives items their own slopes, so utilities compare them only where those "
        "covariates are zero. Centre the covariates, or use predict for other values.",
    ),
    Rule(
        "warns",
        "sandwich",
        "whole weights",
        "The sandwich took the weights as sampling weights: each row is one observation. If they "
        f"are counts, its errors are wrong. {_STATE}",
    ),
    Rule(
        "warns",
        "ratio test",
        "whole weights, other weights",
        f"The likelihood ratio took the weights as counts. {_STATE}",
    ),
    Rule(
        "notes",
        "errors",
        "sampling",
        "The weights are sampling weights, scaled to a mean of one, so errors are the sandwich's.",
    ),
    Rule(
        "notes",
        "errors, criteria, select",
        "whole weights, other weights",
        f"Plain standard errors, AIC and BIC take the weights as counts. {_STATE}",
    ),
    Rule(
        "notes",
        "sandwich",
        "other weights",
        f"The sandwich took the weights as sampling weights. {_STATE}",
    ),
    Rule(
        "notes",
        f"analytic bias, {_DRAWN}, resample, cv",
        "whole weights",
        f"Folds, bootstraps and the bias take these weights as counts, being whole. {_STATE}",
    ),
    Rule(
        "notes",
        f"analytic bias, {_DRAWN}, resample, cv",
        "other weights",
        f"Folds, bootstraps and the bias take these weights as sampling weights. {_STATE}",
    ),
    Rule(
        "notes",
        _DRAWN,
        "few ties",
        f"The parametric bootstrap drew no ties, which are at most {FEW:.0%} of these results.",
    ),
    Rule(
        "notes",
        "resample",
        "ridge",
        "Resamples centre on the shrunk estimate, so their bias leaves out the ridge's pull. The "
        "parametric bootstrap includes it.",
    ),
    Rule(
        "notes",
        "analytic bias",
        "clusters",
        "The bias is that of independent comparisons. Dependence within clusters may add to it, "
        'which Fit.bootstrap(kind="resample").bias shows.',
    ),
)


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
    """The table and its legend, in Markdown."""

    def cell(operation: str, kind: str) -> str:
        rule = rule_for(operation, kind)
        if rule is None:
            return "✓"
        return f"{'✓' if rule.verdict in ('warns', 'notes') else '**no**'} {RULES.index(rule) + 1}"

    def table(header: list[str], rows: Iterable[list[str]]) -> str:
        lines = [header, ["---"] * len(header), *rows]
        return "\n".join(
            f"| {' | '.join(line)} |".replace("counts|s", r"counts\|s") for line in lines
        )

    parts = [
        table(["", *OPERATIONS], ([k, *(cell(each, k) for each in OPERATIONS)] for k in KINDS)),
        table(
            ["", "verdict", "why, and what to do"],
            ([str(at), rule.verdict, rule.text] for at, rule in enumerate(RULES, 1)),
        ),
        table(["kind", "meaning"], ([name, kind.meaning] for name, kind in KINDS.items())),
        table(["operation", "in Python"], map(list, OPERATIONS.items())),
    ]
    return "\n\n".join(parts) + "\n"

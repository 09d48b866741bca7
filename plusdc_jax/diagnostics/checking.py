"""`check`: the cheap proofs first, and the exact tests only where those fail."""

import numpy as np

from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.links import Links, components
from plusdc_jax.diagnostics.cycles import EPS, Walks, surround_origin
from plusdc_jax.diagnostics.existence import one_sided, separation
from plusdc_jax.diagnostics.identifiability import TOLERANCE, dependencies, disconnection
from plusdc_jax.diagnostics.rays import runaway_ties
from plusdc_jax.diagnostics.report import Problem, Report
from plusdc_jax.diagnostics.teams import team_problems
from plusdc_jax.errors import InputError, check_choice, check_number

_SAMPLE, _SAMPLE_AN_ITEM = 2**17, 40
"""The fewest slots in a sample of the comparisons, in all and for each item."""


def check(
    data: Comparisons,
    *,
    ridge: float = 0.0,
    ridge_v: float = 0.0,
    utilities: str = "fixed",
    firth: bool = False,
) -> Report:
    """Whether the model is identifiable and has a unique MLE; and if not, why not.

    With a ridge, the verdict is on the penalised likelihood: what a ridge holds cannot run off.
    Nor can random effects, and Firth's estimate exists whenever the model is identifiable.

    >>> report = check(Comparisons.from_orderings([["a", "b"], ["b", "a"], ["z", "a"]]))
    >>> report.identifiable, report.mle_exists, report.problems[0].items
    (True, False, ('z',))
    """
    require_comparisons(data)
    check_number("ridge", ridge)
    check_number("ridge_v", ridge_v)
    check_choice("utilities", utilities, ("fixed", "random", "none"))
    held, d = bool(ridge) or utilities != "fixed", 0 if ridge_v else data.covariates.shape[1]
    if not data.weights.any():
        raise InputError("Every comparison has weight zero, so there is nothing to fit.")
    if data.side is not None and not held:
        problems = team_problems(data, d)
    else:
        problems = [] if held and not d else _problems(data.sides, held, d)
    if firth:
        return Report(tuple(each for each in problems if not Report((each,)).identifiable))
    if data.ties == "davidson" and not problems:
        problems = runaway_ties(data, held, d)
    return Report(tuple(problems))


def _problems(data: Comparisons, ridge: bool, d: int) -> list[Problem]:
    if _sample_proves(data, ridge, d):
        return []
    links = Links.of(data)
    if not len(links.above):
        raise InputError("No comparison puts one item above another, so there is nothing to fit.")
    walks = None if ridge else Walks(data, links)
    connected = walks is None or walks.strongly_connected
    if _plainly_exists(data, links, walks, d):
        return []

    weak = None if ridge else components(data, links, "weak")
    problems = [disconnection(data, weak)] if weak is not None and weak.any() else []
    problems += dependencies(data, links, weak) if d else []
    if not connected:
        problems += one_sided(data, links, components(data, links, "strong"))
    elif not problems and not _proved(data, links, walks, len(links.above), TOLERANCE):
        problems += separation(data, links, with_u=not ridge)
    return problems


def _sample_proves(data: Comparisons, ridge: bool, d: int) -> bool:
    """If some of the comparisons have a unique maximum, so have all."""
    stride = len(data.items) // max(_SAMPLE, _SAMPLE_AN_ITEM * data.n_items)
    if stride < 4:
        return False
    # Not at even steps, which a schedule may repeat itself in.
    starts = np.arange(0, len(data) - stride + 1, stride)
    chosen = starts + np.random.default_rng(0).integers(stride, size=len(starts))
    sample = data.take(chosen, data.weights[chosen])
    if not len((links := Links.of(sample)).above):
        return False
    return _plainly_exists(sample, links, None if ridge else Walks(sample, links), d)


def _plainly_exists(data: Comparisons, links: Links, walks: Walks | None, d: int) -> bool:
    connected, few = walks is None or walks.strongly_connected, 1000 + 50 * d
    return connected and (not d or _proved(data, links, walks, few, 1000 * TOLERANCE))


def require_comparisons(data: object) -> None:
    if not isinstance(data, Comparisons):
        raise InputError(
            f"Expected Comparisons, as read_rankings returns, not {type(data).__name__}."
        )


def _proved(
    data: Comparisons, links: Links, walks: Walks | None, count: int, margin: float
) -> bool:
    """Whether about `count` links prove that v cannot run off."""
    total = len(links.above)
    which = walks.shortest(count) if walks else np.arange(0, total, max(1, total // count))
    changes = links.differences(data, which)
    size = np.abs(data.covariates[links.above[which]]).max(0)
    noise = margin * np.sqrt(np.mean(changes**2, 0)) + 100 * EPS * size * changes.any(0)
    return surround_origin(walks.sums(which) if walks else changes, noise)

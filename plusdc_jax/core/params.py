"""The model's parameters. This file and `status` do not import JAX."""

from typing import NamedTuple

from plusdc_jax.aliases import PyTree


class Params(NamedTuple):
    """Utilities `u`, and `v`: the coefficients, or any pytree that a custom score takes."""

    u: PyTree
    v: PyTree


class Parts(NamedTuple):
    """`Params` for a model with more parts. Those that it lacks are empty, or None."""

    u: PyTree
    """One for each item; with drift, its latest."""
    v: PyTree
    effects: dict[str, PyTree]
    """For each set, one for each level."""
    log_delta: dict[int, PyTree]
    """By the size of the tie."""
    past: PyTree
    """With drift, each item's utilities before its latest, by item and then by time."""
    sd: dict[str, PyTree]
    """Those that are estimated, and likewise the drift."""
    drift: PyTree
    log_sharpness: dict[str, PyTree]
    """By the name of the term; for a set `(1|col)`, one for each level."""


class Positions(NamedTuple):
    """Where the effects stand among the unknowns. -1 is one that the model lacks, and is zero."""

    u: PyTree
    effects: dict[str, PyTree]
    past: PyTree = None
    factors: dict[str, PyTree] | None = None
    """Of the sets of sharpness."""

    def named(
        self,
        unknowns: PyTree,
        v: PyTree,
        sizes: tuple[int, ...],
        scales: dict[str, PyTree],
        factors: tuple[str, ...],
    ) -> Params | Parts:
        """`unknowns` are the effects, each log δ and the log `factors`. `scales` are the sds."""

        def at(positions: PyTree) -> PyTree:
            return (
                unknowns[positions] * (positions >= 0) if len(unknowns) else 0.0 * (positions < 0)
            )

        if not (self.effects or sizes or scales or factors or self.factors) and self.past is None:
            return Params(at(self.u), v)
        last = unknowns[len(unknowns) - len(sizes) - len(factors) :]
        levels = {name: at(each) for name, each in (self.factors or {}).items()}
        return Parts(
            u=at(self.u),
            v=v,
            effects={name: at(each) for name, each in self.effects.items()},
            log_delta=dict(zip(sizes, last[: len(sizes)], strict=True)),
            past=None if self.past is None else at(self.past),
            sd={name: each for name, each in scales.items() if name != "drift"},
            drift=scales.get("drift"),
            log_sharpness=dict(zip(factors, last[len(sizes) :], strict=True)) | levels,
        )

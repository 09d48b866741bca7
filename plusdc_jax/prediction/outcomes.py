"""The outcome model: from scores to the chance of any result or place, and to samples."""

import dataclasses

import numpy as np

from plusdc_jax.core.composition import Composition
from plusdc_jax.core.parts.sharpness import Sharpness, stage_names
from plusdc_jax.core.parts.ties.davidson import Davidson
from plusdc_jax.core.parts.ties.interface import TieModel
from plusdc_jax.core.posterior import Posterior
from plusdc_jax.core.solvers.newton import newton
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.lineups import lineups_of
from plusdc_jax.errors import InputError
from plusdc_jax.estimation.estimate import Estimate
from plusdc_jax.prediction import chances
from plusdc_jax.prediction.staged import place_chances


@dataclasses.dataclass(frozen=True, eq=False)
class OutcomeModel:
    """Scores are those of sides: flat, or [comparisons, M] for comparisons of one size.

    They have been multiplied by any sharpness of their comparison.
    """

    ties: TieModel
    parameters: np.ndarray
    """Each log δ, then the stages' log factors: [S], or [S, comparisons] if those differ."""
    shows_draws: bool = False
    """Whether the user asked for a model of draws, even if the data then had none."""

    @classmethod
    def of(cls, fit: Estimate) -> "OutcomeModel":
        return cls(
            fit.model.ties, fit.unknowns.u[fit.model.outcome_at], fit.data.ties == "davidson"
        )

    def given(self, parameters: np.ndarray) -> "OutcomeModel":
        return dataclasses.replace(self, parameters=parameters)

    @property
    def deltas(self) -> np.ndarray:
        return self.parameters[: len(self.ties.sizes)]

    @property
    def factors(self) -> np.ndarray | None:
        """The sharpness of each stage from the first, unless all are alike."""
        logs = self.parameters[len(self.ties.sizes) :]
        return np.exp(np.insert(logs, 0, 0, 0)) if len(logs) else None

    def at_places(self, places: np.ndarray) -> np.ndarray | float:
        """The sharpness of choices for these places, counted from zero."""
        return 1.0 if self.factors is None else self.factors[places.clip(0, len(self.factors) - 1)]

    def _draw(self, rng: np.random.Generator, scores: np.ndarray, tied: np.ndarray) -> tuple:
        factors = None if self.factors is None else self.factors.reshape(len(self.factors), -1)
        return self.ties.draw(rng, scores, tied, self.deltas, factors)

    def first(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each side's chance to be first alone, and that to share the first place."""
        if not isinstance(self.ties, Davidson):
            return chances.win_probabilities(scores), np.zeros(scores.shape)
        alone, shared = self.ties.first_places(scores.T, self.deltas)
        return alone.T, shared.T

    def duel(self, leads: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The chances of a win, a draw and a loss, for the side of a pair that has this lead."""
        alone, shared = self.first(np.stack([leads, 0 * leads], 1))
        return alone[:, 0], shared[:, 0], alone[:, 1]

    def measures(self, scores: np.ndarray, top: int | None) -> dict[str, np.ndarray]:
        """The columns of a prediction."""
        win, draw = self.first(scores)
        found = {"win_probability": win}
        if self.shows_draws:
            found |= {"draw_probability": draw, "loss_probability": (1 - win - draw).clip(0)}
        if not self.ties.sizes and self.factors is not None and scores.shape[1] > 2:
            table = place_chances(scores, self.factors)
            if top is not None:
                found[f"top_{top}_probability"] = table[..., :top].sum(2) if top > 1 else win
            return found | {"expected_place": table @ np.arange(1, scores.shape[1] + 1)}
        if not self.ties.sizes:
            if top is not None:
                found[f"top_{top}_probability"] = chances.top_probabilities(scores, top)
            return found | {"expected_place": chances.expected_places(scores)}
        if top not in (None, 1):
            raise InputError(
                "Under Davidson's model only the first place has exact chances. Leave out top=, "
                "and count places in sample (--samples)."
            )
        found |= {"top_1_probability": win + draw} if top else {}
        place = 2 - win - draw / 2 if scores.shape[1] == 2 else np.nan * win
        return found | {"expected_place": place}

    def log_chances(self, sides: Comparisons, scores: np.ndarray) -> np.ndarray:
        """The unweighted log-chance of each comparison's result, by the side that was chosen."""
        terms = np.zeros(len(scores) + 1)
        for block, _, local in self._posterior(sides, scores).at(np.r_[self.parameters, 1]).parts:
            terms[block.lineup.sides[: len(local.terms)]] = local.terms
        return terms[:-1]

    def refitted(self, sides: Comparisons, scores: np.ndarray) -> "OutcomeModel":
        """With the chances of a tie that suit these results best, for scores that are given."""
        if not self.ties.sizes:
            return self
        start = np.r_[0 * self.parameters, 1]
        return self.given(newton(self._posterior(sides, scores), start, 1e-6, 50).unknowns[:-1])

    def _posterior(self, sides: Comparisons, scores: np.ndarray) -> Posterior:
        """Its unknowns are the `parameters`, and the scores' coefficient, held at one."""
        none, lineups = np.full((1, len(scores)), -1), lineups_of(sides, self.ties)
        bare = Composition(lineups, none, None, none.T, sides.weights, np.zeros(0), ties=self.ties)
        if self.factors is not None:
            empty = np.zeros((0, len(sides)), np.intp)
            bare = bare.replace(
                sharpness=Sharpness(1.0 * empty, empty, stage_names(len(self.factors)))
            )
        return bare.given(scores).posterior()

    def places(self, rng: np.random.Generator, data: Comparisons, scores: np.ndarray) -> np.ndarray:
        """Each side's place in random rankings, for scores of shape [draws, sides].

        Parameters of shape [S, draws] are those of each draw.
        """
        draws, places = len(scores), np.empty(scores.shape, int)
        performances = scores + rng.gumbel(size=scores.shape)
        for sides in data.sides_by_size():
            if not len(self.parameters):
                places[:, sides] = 1 + np.argsort(np.argsort(-performances[:, sides]))
                continue
            own, deltas = scores[:, sides].reshape(-1, sides.shape[1]).T, self.parameters
            deltas = deltas if deltas.ndim == 1 else deltas.repeat(len(sides), 1)
            rows, tied = self.given(deltas)._draw(rng, own, np.zeros(own.shape, bool))
            shared = np.maximum.accumulate(np.where(tied, 0, np.arange(1, len(rows) + 1)[:, None]))
            found = np.take_along_axis(shared, np.argsort(rows, 0), 0)
            places[:, sides] = found.T.reshape(draws, *sides.shape)
        return places

    def redrawn(
        self, rng: np.random.Generator, data: Comparisons, scores: np.ndarray
    ) -> Comparisons:
        """New results. As many sides are ranked as before, and any that tie with the last."""
        sides = data.sides
        order, tied = np.empty(len(scores), np.intp), np.empty(len(scores), bool)
        for slots in (each.T for each in data.sides_by_size()):
            rows, tied[slots] = self._draw(rng, scores[slots], sides.tied[slots])
            order[slots] = np.take_along_axis(slots, rows, 0)
        start = np.maximum.accumulate(np.where(tied, 0, np.arange(len(tied))))
        is_ranked = sides.place[start] < sides.ranked[sides.owner]
        position = np.argsort(order)[data.side_of_slot]
        slots = np.argsort(position, kind="stable")
        position = position[slots]
        shares = (tied[position] | (np.diff(position, prepend=-1) == 0)) & is_ranked[position]
        ranked = np.add.reduceat(is_ranked[position].astype(int), data.offsets[:-1])
        return data.reordered(slots, tied=shares, ranked=ranked, rows=None)

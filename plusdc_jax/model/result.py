"""`Fit`: the estimates, and the way to everything that follows from them."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from plusdc_jax import inference
from plusdc_jax.aliases import Label, Labels, PyTree, Source, StrPath
from plusdc_jax.core.params import Params
from plusdc_jax.estimation.estimate import Estimate
from plusdc_jax.estimation.scores import Score
from plusdc_jax.inference import contrasts, curves, forecasts, ranks
from plusdc_jax.inference.quasi import Quasi, quasi_errors
from plusdc_jax.inference.uncertainty import Uncertainty
from plusdc_jax.model import history, scale, storage, summary, tables
from plusdc_jax.runtime.views import card


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit(Estimate):
    """What `fit` returns. Print it for a summary. Standard errors are computed on first use."""

    @functools.cached_property
    def uncertainty(self) -> Uncertainty:
        return Uncertainty(Estimate.of(self))

    @property
    def v_covariance(self) -> np.ndarray:
        """[d, d], allowing for the estimation of u."""
        return self.uncertainty.v_covariance

    @property
    def v_std_error(self) -> np.ndarray:
        return self.uncertainty.v_std_error

    @property
    def u_std_error(self) -> np.ndarray:
        """Time grows as n³, so past 5,000 items no table asks for it."""
        if not self.uncertainty.has_errors_of_u:
            for table in ("utilities", "effects", "history"):
                self.__dict__.pop(table, None)
        return self.uncertainty.u_std_error

    @property
    def effective_parameters(self) -> float:
        """`n_parameters` less what the ridges hold."""
        return self.uncertainty.effective_parameters

    @functools.cached_property
    def utilities(self) -> pd.DataFrame:
        """The items, best first. Past 5,000 items, errors appear once `u_std_error` is read."""
        return tables.utilities(self.uncertainty)

    @functools.cached_property
    def coefficients(self) -> pd.DataFrame:
        """v with its standard errors, intervals and p-values."""
        return tables.coefficients(self.uncertainty)

    @functools.cached_property
    def effects(self) -> dict[str, pd.DataFrame]:
        """For each set of random effects, its levels, best first."""
        return tables.effects(self.uncertainty)

    @functools.cached_property
    def ties(self) -> pd.DataFrame:
        """Under Davidson's model, `log_delta` with its errors, by the size of the tie."""
        return tables.ties(self.uncertainty)

    @functools.cached_property
    def sharpness(self) -> pd.DataFrame:
        """The log of each factor of sharpness, with its errors. The levels of a set come last."""
        return tables.sharpness(self.uncertainty)

    @functools.cached_property
    def history(self) -> pd.DataFrame:
        """With drift, each item's utility at each time that it appears."""
        return history.history(self.uncertainty)

    @property
    def module(self) -> PyTree:
        """If the score was an Equinox or Flax module, a copy with the fitted parameters."""
        from plusdc_jax.estimation.modules import fitted_module  # Imports JAX.

        return fitted_module(self.options.score, self.v)

    def standings(self, at: Label = None, *, active: float | None = None) -> pd.DataFrame:
        """With drift, the leaderboard at any time, by default from the latest utilities.

        A past utility draws on later results too. `active` leaves out the items that had then
        been idle for more than so many days, or units of time.
        """
        return history.standings(self.uncertainty, at, active)

    def elo(self, anchor: Label = None, rating: float = 1000.0) -> pd.DataFrame:
        """`utilities` on the scale where a lead of 400 is odds of 10 to 1.

        Their mean has this `rating`; or the `anchor` item has, and errors are of the gaps to it.
        """
        return scale.on_elo_scale(self.uncertainty, self.utilities, anchor, rating)

    @functools.cached_property
    def quasi(self) -> Quasi:
        """Quasi-standard errors, from which that of any contrast follows, and how well it does."""
        return quasi_errors(self.uncertainty)

    def __str__(self) -> str:
        return summary.summary(self.uncertainty)

    def _repr_html_(self) -> str:
        title, *facts = summary.heading(self)
        tables = [self.coefficients, self.ties, self.sharpness] + [self.utilities] * bool(
            self.model.n_utilities
        )
        return card(title, *facts, *summary.scales(self), *tables, *summary.notes(self.uncertainty))

    def __repr__(self) -> str:
        return f"Fit({self.data!r}, {self.status}, log-likelihood {self.log_likelihood:,.3f})"

    def predict(
        self,
        new_data: Source,
        *,
        top: int | None = None,
        unseen: str | float = "error",
        uncertain: bool = False,
    ) -> pd.DataFrame:
        """Each entrant's score, win probability and expected place, exactly.

        Args:
            new_data: a table with the fitted one's columns, for which no outcome is needed; or
                `Comparisons`; or, without covariates, lists of labels.
            top: also give the probability of a place among the first `top`.
            unseen: for an item that was not fitted: "error", "average", or a utility to give it.
                A new random utility is no error, and is the average by default.
            uncertain: average over the errors of all estimates. With drift they grow with the
                time since an item last appeared.
        """
        return forecasts.predict(self.uncertainty, new_data, top, unseen, uncertain)

    def sample(
        self,
        new_data: Source,
        draws: int = 1,
        *,
        seed: int = 0,
        unseen: str | float = "error",
        uncertain: bool = False,
    ) -> pd.DataFrame:
        """Random rankings of new comparisons: each entrant's place in each draw.

        If `uncertain`, each draw has its own errors of the estimates, which its comparisons share.
        """
        return forecasts.sample(self.uncertainty, new_data, draws, seed, unseen, uncertain)

    def curve(
        self,
        covariate: str,
        values: Source = None,
        *,
        item: Label = None,
        at: Mapping[str, Label] | None = None,
    ) -> pd.DataFrame:
        """An item's `score` along one variable, and the `effect` against its typical value.

        Args:
            covariate: a variable of the formula, such as "age" in "bs(age, df=4)".
            values: where to look; by default across the data's range.
            item: whose score to give; by default an average item's. Variables and sets of
                effects that never change for the item take its own values.
            at: values for the other variables; by default their medians or commonest levels.
        """
        return curves.curve(self.uncertainty, covariate, values, item, at or {})

    def contrast(self, item: Labels, versus: Labels) -> pd.Series | pd.DataFrame:
        """The gap in utility between two items, and the first's chance to win on equal covariates.

        With a list for either, a table with a row for each pair.
        """
        return contrasts.contrast(self.uncertainty, item, versus)

    def wald_test(self, terms: str | Sequence[str] | None = None) -> contrasts.ChiSquare:
        """Test that these terms or covariates, by default all, have no effect."""
        return contrasts.wald_test(self.uncertainty, terms)

    def likelihood_ratio_test(
        self, terms: str | Sequence[str] | None = None
    ) -> contrasts.ChiSquare:
        """Test that these terms or covariates, by default all, have no effect, by refitting."""
        return contrasts.likelihood_ratio_test(self, terms)

    def rank_intervals(
        self, items: Labels | None = None, *, simultaneous: bool = True, seed: int = 0
    ) -> pd.DataFrame:
        """The `best` and `worst` rank that the data allow these items, by default all.

        Simultaneous intervals hold for all these items at once; otherwise each holds on its own.
        """
        return ranks.rank_intervals(self.uncertainty, items, simultaneous, seed)

    def bootstrap(
        self, replicates: int = 200, *, kind: str = "parametric", seed: int = 0
    ) -> "inference.bootstrap.Bootstrap":
        """Refit on outcomes drawn from this fit ("parametric"), or on comparisons drawn with
        replacement ("resample"; whole clusters, if the fit has them)."""
        return inference.bootstrap.bootstrap(self, replicates, kind, seed)

    def influence(
        self,
        covariate: str | None = None,
        *,
        item: Label = None,
        function: Callable[[Params], PyTree] | None = None,
    ) -> pd.Series:
        """For each comparison, to first order, an estimate less what it would be without it.

        The estimate is a covariate's coefficient, an item's utility, or a JAX function of
        `Params(u, v)`. Under stated counts, the value is that of one of a row's repeats.
        """
        return inference.influence.influence(self.uncertainty, covariate, item, function)

    def save(self, path: StrPath) -> None:
        """Write one file, for `load`. It holds the comparisons too."""
        storage.save(self, path)


def load(path: StrPath, *, score: Score | Callable[[PyTree, PyTree], PyTree] | None = None) -> Fit:
    """Read a saved fit, or the folder that `plusdc fit --out` wrote.

    A fit with a score function of your own needs that function, or its `Score`, again.
    """
    return Fit.of(storage.read(path, score))

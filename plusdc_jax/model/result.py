"""`Fit`: the estimates, and the way to everything that follows from them."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from plusdc_jax._files import StrPath
from plusdc_jax.core import Params
from plusdc_jax.model import (
    bootstrap,
    contrasts,
    curves,
    influence,
    prediction,
    ranks,
    storage,
    tables,
)
from plusdc_jax.model.estimate import Estimate


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit(Estimate):
    """What `fit` returns. Print it for a summary. Standard errors are computed on first use."""

    @functools.cached_property
    def utilities(self) -> pd.DataFrame:
        """The items, best first. Past 5,000 items, errors appear once `u_std_error` is read."""
        return tables.utilities(self)

    @functools.cached_property
    def coefficients(self) -> pd.DataFrame:
        """v with its standard errors, intervals and p-values."""
        return tables.coefficients(self)

    def __str__(self) -> str:
        return tables.summary(self)

    def __repr__(self) -> str:
        return f"Fit({self.data!r}, {self.status}, log-likelihood {self.log_likelihood:,.3f})"

    def predict(
        self, new_data: Any, *, top: int | None = None, unseen: str | float = "error"
    ) -> pd.DataFrame:
        """Each entrant's score, win probability and expected place, exactly.

        Args:
            new_data: a table with the fitted one's columns, for which no outcome is needed; or
                `Comparisons`; or, without covariates, lists of labels.
            top: also give the probability of a place among the first `top`.
            unseen: for an item that was not fitted: "error", "average", or a utility to give it.
        """
        return prediction.predict(self, new_data, top, unseen)

    def sample(
        self, new_data: Any, draws: int = 1, *, seed: int = 0, unseen: str | float = "error"
    ) -> pd.DataFrame:
        """Random rankings of new comparisons: each entrant's place in each draw."""
        return prediction.sample(self, new_data, draws, seed, unseen)

    def curve(
        self,
        covariate: str,
        values: Any = None,
        *,
        item: Any = None,
        at: Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """An item's `score` along one variable, and the `effect` against its typical value.

        Args:
            covariate: a variable of the formula, such as "age" in "bs(age, df=4)".
            values: where to look; by default across the data's range.
            item: whose score to give; by default an average item's. Variables that never
                change for an item take its own values.
            at: values for the other variables; by default their medians or commonest levels.
        """
        return curves.curve(self, covariate, values, item, at or {})

    def contrast(self, item: Any, versus: Any) -> pd.Series | pd.DataFrame:
        """The gap in utility between two items, and the first's chance to win on equal covariates.

        With a list for either, a table with a row for each pair.
        """
        return contrasts.contrast(self, item, versus)

    def wald_test(self, terms: str | Sequence[str] | None = None) -> contrasts.ChiSquare:
        """Test that these terms or covariates, by default all, have no effect."""
        return contrasts.wald_test(self, terms)

    def likelihood_ratio_test(
        self, terms: str | Sequence[str] | None = None
    ) -> contrasts.ChiSquare:
        """Test that these terms or covariates, by default all, have no effect, by refitting."""
        return contrasts.likelihood_ratio_test(self, terms)

    def rank_intervals(
        self, items: Any = None, *, simultaneous: bool = True, seed: int = 0
    ) -> pd.DataFrame:
        """The `best` and `worst` rank that the data allow these items, by default all.

        Simultaneous intervals hold for all these items at once; otherwise each holds on its own.
        """
        return ranks.rank_intervals(self, items, simultaneous, seed)

    def bootstrap(
        self, replicates: int = 200, *, kind: str = "parametric", seed: int = 0
    ) -> bootstrap.Bootstrap:
        """Refit on outcomes drawn from this fit ("parametric"), or on comparisons drawn with
        replacement ("resample"; whole clusters, if the fit has them)."""
        return bootstrap.bootstrap(self, replicates, kind, seed)

    def influence(
        self,
        covariate: str | None = None,
        *,
        item: Any = None,
        function: Callable[[Params], Any] | None = None,
    ) -> pd.Series:
        """For each comparison, to first order, an estimate less what it would be without it.

        The estimate is a covariate's coefficient, an item's utility, or a JAX function of
        `Params(u, v)`. Under stated counts, the value is that of one of a row's repeats.
        """
        return influence.influence(self, covariate, item, function)

    def save(self, path: StrPath) -> None:
        """Write one file, for `load`. It holds the comparisons too."""
        storage.save(self, path)


def load(path: StrPath, *, score: Any = None) -> Fit:
    """Read a saved fit, or the folder that `plusdc fit --out` wrote.

    A fit with a score function of your own needs that function, or its `Score`, again.
    """
    return Fit(**storage.read(path, score))

"""The leaderboard as a command or a report shows it."""

import dataclasses

import pandas as pd

from plusdc_jax.aliases import Label
from plusdc_jax.errors import InputError, check_choice, plain
from plusdc_jax.model.result import Fit
from plusdc_jax.model.scale import on_elo_scale


@dataclasses.dataclass(frozen=True)
class View:
    """See `Fit.standings`, `Fit.quasi`, `Fit.rank_intervals` and `Fit.elo`."""

    as_of: Label = None
    active: float | None = None
    quasi: bool = False
    ranks: bool = False
    scale: str = "log"
    anchor: Label = None
    rating: float | None = None

    def __post_init__(self) -> None:
        check_choice("scale", self.scale, ("log", "elo"))
        if self.scale != "elo" and (self.anchor is not None or self.rating is not None):
            raise InputError(
                'anchor and rating belong to the Elo scale. Add scale="elo" (--scale elo).'
            )
        if self.as_of is not None and (self.ranks or self.quasi):
            raise InputError("--ranks and --quasi are of the latest utilities. Leave out --as-of.")
        if self.active is not None and self.ranks:
            raise InputError("--ranks are among all items. Leave out --active.")

    @property
    def level(self) -> float:
        return 1000.0 if self.rating is None else self.rating

    @property
    def title(self) -> str:
        title = "Utilities"
        if self.scale == "elo":
            anchor = "the mean" if self.anchor is None else plain(self.anchor)
            title = f"Elo ratings, with {anchor} at {self.level:g}"
        return title + f", as of {plain(self.as_of)}" * (self.as_of is not None)

    def table(self, fit: Fit) -> pd.DataFrame:
        timed = self.as_of is not None or self.active is not None
        table = fit.standings(self.as_of, active=self.active) if timed else fit.utilities
        if self.quasi:
            table = table.join(fit.quasi.std_error)
        if self.ranks:
            ranks = fit.rank_intervals(seed=fit.options.seed)
            table = table.join(ranks[["best", "worst"]].add_suffix("_rank"))
        if self.scale == "elo":
            table = on_elo_scale(fit.uncertainty, table, self.anchor, self.level, self.as_of)
        return table

"""The flags that say how to show a leaderboard, shared by fit and report."""

from typing import Annotated

from plusdc_jax.aliases import Keywords
from plusdc_jax.cli.flags import OUTPUT, UNCERTAINTY, flag, switch


def view_options(
    ranks: Annotated[
        bool, switch(UNCERTAINTY, "--ranks", "Simultaneous intervals for the ranks.")
    ] = False,
    quasi: Annotated[
        bool, switch(UNCERTAINTY, "--quasi", "Quasi-standard errors, for any contrast.")
    ] = False,
    as_of: Annotated[
        str | None, flag(OUTPUT, "TIME", "With drift, the utilities at this time.")
    ] = None,
    active: Annotated[
        float | None, flag(OUTPUT, "DAYS", "With drift, leave out items idle for longer.")
    ] = None,
    scale: Annotated[
        str, flag(OUTPUT, "log|elo", "Utilities as log-odds, or 400 points for 10 to 1.")
    ] = "log",
    anchor: Annotated[
        str | None, flag(OUTPUT, "ITEM", "Elo: the item that has --rating; else the mean has.")
    ] = None,
    rating: Annotated[
        float | None, flag(OUTPUT, "X", "Elo: of the anchor. By default 1000.")
    ] = None,
) -> Keywords:
    return dict(locals())

from pathlib import Path
from typing import Annotated

from typer import Argument

import plusdc_jax as pdc
from plusdc_jax.aliases import Keywords
from plusdc_jax.cli.flags import FOLDS, OUTPUT, flag, switch, takes
from plusdc_jax.cli.output import Title, tell
from plusdc_jax.cli.views import view_options


@takes(view=view_options)
def report(
    source: Annotated[
        Path,
        Argument(metavar="FIT_OR_STUDY", help="A saved fit, or the folder of a fit or a study."),
    ],
    out: Annotated[Path, flag(OUTPUT, "FILE", "The page to write.")],
    view: Keywords,
    checks: Annotated[
        bool | None,
        switch(
            OUTPUT,
            "--checks/--no-checks",
            "The checks of fit; by default unless the data are large.",
        ),
    ] = None,
    folds: Annotated[
        int | None, flag(FOLDS, "K", "Check the chances of held-out comparisons.")
    ] = None,
    title: Title = None,
) -> None:
    """Write a fit or a study as one HTML page that needs no network."""
    pdc.write_report(source, out, checks=checks, folds=folds, title=title, **view)
    tell(f"Wrote {out}.")

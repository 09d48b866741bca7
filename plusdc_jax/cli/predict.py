import contextlib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

import plusdc_jax as pdc
from plusdc_jax.cli.files import opened
from plusdc_jax.cli.flags import MODEL, OUTPUT, flag, switch
from plusdc_jax.cli.inputs import (
    Comparison,
    Encoding,
    Item,
    Offered,
    Pair,
    Side,
    Team,
    several,
    sides,
    split,
    two,
    wide_sides,
)
from plusdc_jax.errors import plain
from plusdc_jax.runtime.files import to_csv, write_text

if TYPE_CHECKING:
    from plusdc_jax.data.columns import Columns


def predict(
    fit: Annotated[
        Path, Argument(metavar="FIT", help="A saved fit, or the folder of `plusdc fit --out`.")
    ],
    file: Annotated[
        list[Path],
        Argument(
            metavar="FILE", help="New comparisons. Their columns are the fit's unless named here."
        ),
    ],
    top: Annotated[
        int | None, flag(OUTPUT, "K", "Also give the chance of a place in the first K.")
    ] = None,
    unseen: Annotated[
        str, flag(MODEL, "error|average|X", "The utility of an item that was not fitted.")
    ] = "error",
    uncertain: Annotated[
        bool, switch(MODEL, "--uncertain", "Average over the errors of the estimates.")
    ] = False,
    samples: Annotated[int | None, flag(OUTPUT, "N", "Write N random rankings instead.")] = None,
    seed: Annotated[int, flag(OUTPUT, "N", "For --samples.")] = 0,
    comparison: Comparison = None,
    item: Item = None,
    team: Team = None,
    pair: Pair = None,
    offered: Offered = None,
    side: Side = None,
    encoding: Encoding = None,
    out: Annotated[
        Path | None, flag(OUTPUT, "FILE", "Write the CSV here, and not to standard output.")
    ] = None,
) -> None:
    """Predict new comparisons from a saved fit, as a CSV table."""
    from plusdc_jax.readers.upcoming import read_entrants

    fitted = pdc.load(fit)
    columns: Columns = {}
    if keys := several(comparison):
        columns["comparison"] = keys
    if item:
        columns["item"] = item
    if team:
        columns["team"] = team
    if pair:
        columns["items"] = two("--pair", pair)
    wide = None if keys or pair else (fitted.data.columns or {}).get("wide")
    if names := split(offered):
        known = wide["sides"] if wide else {}
        wide = {
            "layout": "offered",
            "names": names,
            "sides": known,
            "unlisted": "absent",
            "absent": [],
        }
    if wide and (names or side):
        columns["wide"] = wide | {"sides": wide["sides"] | wide_sides(side)}
    elif side:
        columns["sides"] = sides(side)
    data = read_entrants(opened(file), fitted.data, columns, encoding)
    fallback: str | float = unseen
    with contextlib.suppress(ValueError):
        fallback = float(unseen)
    if samples is None:
        table = fitted.predict(data, top=top, unseen=fallback, uncertain=uncertain)
    else:
        table = fitted.sample(data, samples, seed=seed, unseen=fallback, uncertain=uncertain)
    if out is None:
        print(*map(plain, to_csv(table).split("\n")[:-1]), sep="\n")
    else:
        write_text(out, to_csv(table))

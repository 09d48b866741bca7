"""The options that say how to read a table, shared by fit, check, select and cv."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

import plusdc_jax as pdc
from plusdc_jax.aliases import Keywords
from plusdc_jax.cli.cache import Cache, use_cache
from plusdc_jax.cli.flags import INPUT, MODEL, flag, switch
from plusdc_jax.errors import InputError

if TYPE_CHECKING:
    from plusdc_jax import Comparisons


Comparison = Annotated[
    list[str] | None,
    flag(INPUT, "COL", "Long table: the column that names the comparison; repeat it for several."),
]
Item = Annotated[str | None, flag(INPUT, "COL", "Long table: the column that names the item.")]
Team = Annotated[str | None, flag(INPUT, "COL", "Long table: rows that share this are one side.")]
Pair = Annotated[
    str | None, flag(INPUT, "A,B", "Table of matches: the sides' columns; a1+a2,b1+b2 for teams.")
]
Side = Annotated[
    list[str] | None,
    flag(INPUT, "NAME=A,B", "Table of matches: a covariate with a column for each side."),
]
Encoding = Annotated[
    str | None, flag(INPUT, "NAME", "Of a text file, if not UTF-8, UTF-16 or Windows-1252.")
]


def read(
    file: Annotated[
        Path, Argument(metavar="FILE", help="CSV, TSV, Excel, Parquet, JSON Lines or PrefLib.")
    ],
    comparison: Comparison = None,
    item: Item = None,
    team: Team = None,
    rank: Annotated[
        str | None, flag(INPUT, "COL", "Long table: places. Blank or DNF is unranked.")
    ] = None,
    score: Annotated[
        str | None, flag(INPUT, "COL", "Long table: scores or times, with --best.")
    ] = None,
    pair: Pair = None,
    winner: Annotated[
        str | None, flag(INPUT, "COL", "The column that marks or names the winner.")
    ] = None,
    scores: Annotated[
        str | None, flag(INPUT, "A,B", "Table of matches: the two sides' scores.")
    ] = None,
    best: Annotated[str | None, flag(INPUT, "highest|lowest", "Which score wins.")] = None,
    side: Side = None,
    draws: Annotated[
        str | None, flag(INPUT, "half|davidson|drop", "Table of matches: what a draw counts as.")
    ] = None,
    draw_label: Annotated[
        list[str] | None, flag(INPUT, "TEXT", "A further label of --winner for a draw.")
    ] = None,
    unlisted: Annotated[
        str | None, flag(INPUT, "absent|below", "PrefLib: alternatives that an order omits.")
    ] = None,
    covariates: Annotated[
        str | None, flag(MODEL, "FORMULA", 'Such as "log(weight) + draw + (1|jockey)".')
    ] = None,
    weights: Annotated[
        str | None, flag(INPUT, "COL", "How many times each comparison counts.")
    ] = None,
    weight_kind: Annotated[
        str | None,
        flag(
            INPUT,
            "counts|sampling",
            "Whether a weight is so many comparisons, or one's importance.",
        ),
    ] = None,
    ties: Annotated[
        str | None,
        flag(MODEL, "RULE", "For tied places: efron, breslow, first, split, davidson or exact."),
    ] = None,
    drop_missing: Annotated[
        bool, switch(INPUT, "--drop-missing", "Drop the rows that lack a value.")
    ] = False,
    encoding: Encoding = None,
    prune: Annotated[
        bool, switch(INPUT, "--prune", "Keep the largest strongly connected part.")
    ] = False,
    min_comparisons: Annotated[
        int | None, flag(INPUT, "N", "Prune, and drop items with fewer comparisons.")
    ] = None,
    min_size: Annotated[
        int | None, flag(INPUT, "N", "Prune, and drop comparisons with fewer items.")
    ] = None,
    cache: Cache = True,
) -> "Comparisons":
    use_cache(cache)
    from plusdc_jax.readers.matches import DRAW_LABELS
    from plusdc_jax.readers.preflib import SUFFIXES

    table = {
        "winner": winner,
        "best": best,
        "covariates": covariates,
        "weights": weights,
        "weight_kind": weight_kind,
        "drop_missing": drop_missing or None,
    }
    long = {"comparison": comparison, "item": item, "rank": rank, "score": score, "team": team}
    wide: Keywords = {
        "scores": scores,
        "side": side,
        "draws": draws,
        "draw_label": draw_label,
    }
    if {suffix[1:].lower() for suffix in file.suffixes[-2:]} & set(SUFFIXES):
        table["weight_kind"] = None if weight_kind == "counts" else weight_kind
        _refuse(table | long | wide | {"pair": pair}, "a PrefLib file")
        data = pdc.read_preflib(file, **_given(unlisted=unlisted, ties=ties, encoding=encoding))
    elif pair is not None:
        _refuse(long | {"ties": ties, "unlisted": unlisted}, "a table of matches (--pair)")
        wide = {"scores": scores and two("--scores", scores), "sides": sides(side), "draws": draws}
        labels = (*DRAW_LABELS, *(draw_label or ()))
        data = pdc.read_matches(
            file,
            items=two("--pair", pair),
            draw_labels=labels,
            **_given(**table, **wide, encoding=encoding),
        )
    else:
        _refuse(wide | {"unlisted": unlisted}, "a long table; for one row a match, give --pair")
        long["comparison"] = several(comparison)
        data = pdc.read_rankings(file, **_given(**table, **long, ties=ties, encoding=encoding))
    limits = _given(min_comparisons=min_comparisons, min_size=min_size)
    return data.prune(**limits) if prune or limits else data


def several(columns: list[str] | None) -> list[str] | None:
    return columns and [name.strip() for each in columns for name in each.split(",")]


def two(flag: str, text: str) -> tuple[str, str]:
    names = [name.strip() for name in text.split(",")]
    if len(names) != 2 or not all(names):
        raise InputError(f"{flag} takes two columns with a comma between them, not {text!r}.")
    return names[0], names[1]


def sides(options: list[str] | None) -> dict[str, tuple[str, str]]:
    parts = [each.partition("=") for each in options or ()]
    for name, equals, _ in parts:
        if not equals or not name.strip():
            raise InputError(
                "--side takes a name and two columns, as in --side age=winner_age,loser_age."
            )
    return {name.strip(): two("--side", columns) for name, _, columns in parts}


def _given(**options: object) -> Keywords:
    return {name: value for name, value in options.items() if value is not None}


def _refuse(options: Keywords, layout: str) -> None:
    for name in _given(**options):
        raise InputError(f"--{name.replace('_', '-')} does not apply to {layout}.")

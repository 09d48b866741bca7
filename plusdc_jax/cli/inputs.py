"""The options that say how to read a table, shared by fit, check, select and cv."""

import csv
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context

import plusdc_jax as pdc
from plusdc_jax.aliases import Keywords
from plusdc_jax.cli.cache import Cache, use_cache
from plusdc_jax.cli.files import Opened, advice, is_preflib, opened
from plusdc_jax.cli.flags import INPUT, MODEL, flag, switch
from plusdc_jax.cli.output import invocation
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
    flag(INPUT, "NAME=A,B", "A covariate with a column for each side, or each wide column."),
]
Offered = Annotated[
    str | None, flag(INPUT, "A,B,C", "Wide table: the items on offer, with --winner and --loser.")
]
Encoding = Annotated[
    str | None, flag(INPUT, "NAME", "Of a text file, if not UTF-8, UTF-16 or Windows-1252.")
]
_WIDE = ("rank_columns", "order_columns", "score_columns", "offered")
_DEFAULTS = ("comparison", "item", "rank")


def read(
    context: Context,
    file: Annotated[
        list[Path],
        Argument(
            metavar="FILE",
            help="CSV, TSV, Excel, Parquet, JSON or PrefLib. Several, or - for standard input.",
        ),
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
    outcomes: Annotated[
        str | None,
        flag(INPUT, "FIRST,SECOND[,DRAW]", "Table of matches: the codes in --winner, such as 1,0."),
    ] = None,
    counts: Annotated[
        str | None, flag(INPUT, "A,B", "Table of matches: the two sides' numbers of wins.")
    ] = None,
    matrix: Annotated[
        bool, switch(INPUT, "--matrix", "A square table of wins, row over column.")
    ] = False,
    rank_columns: Annotated[
        str | None, flag(INPUT, "A,B,C", "Wide table: a column an item, holding its place.")
    ] = None,
    order_columns: Annotated[
        str | None, flag(INPUT, "A,B,C", "Wide table: the first choice, the second, and so on.")
    ] = None,
    score_columns: Annotated[
        str | None, flag(INPUT, "A,B,C", "Wide table: a column a task, with --item and --best.")
    ] = None,
    offered: Offered = None,
    loser: Annotated[str | None, flag(INPUT, "COL", "With --offered: the worst of them.")] = None,
    unranked: Annotated[
        str | None, flag(INPUT, "MARKS", "Further marks that mean what DNF does, such as D,W.")
    ] = None,
    absent: Annotated[
        str | None, flag(INPUT, "MARKS", "Marks of an item that did not take part, such as 0.")
    ] = None,
    repeats: Annotated[
        str | None, flag(INPUT, "error|drop", "An item against itself, or twice in a ranking.")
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
        str | None, flag(INPUT, "absent|below", "PrefLib and wide tables: items with no place.")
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
    options = _given(
        comparison=several(comparison),
        item=item,
        team=team,
        rank=rank,
        score=score,
        pair=None if pair is None else two("--pair", pair),
        winner=winner,
        scores=None if scores is None else two("--scores", scores),
        outcomes=split(outcomes),
        counts=None if counts is None else two("--counts", counts),
        matrix=matrix or None,
        rank_columns=split(rank_columns),
        order_columns=split(order_columns),
        score_columns=split(score_columns),
        offered=split(offered),
        loser=loser,
        unranked=split(unranked),
        absent=split(absent),
        repeats=repeats,
        best=best,
        side=side,
        draws=draws,
        draw_label=draw_label,
        unlisted=unlisted,
        covariates=covariates,
        weights=weights,
        weight_kind=weight_kind,
        ties=ties,
        drop_missing=drop_missing or None,
        encoding=encoding,
    )
    invocation["files"] = ["standard input" if str(each) == "-" else each.name for each in file]
    data = _read(opened(file), options, context.info_name or "fit")
    limits = _given(min_comparisons=min_comparisons, min_size=min_size)
    return data.prune(**limits) if prune or limits else data


def _read(files: list[Opened], options: Keywords, command: str) -> "Comparisons":
    from plusdc_jax.readers.winners import DRAW_LABELS
    from plusdc_jax.tables.table import NoColumnError

    if (preflib := any(map(is_preflib, files))) or options.pop("matrix", False):
        reader: Callable[..., Comparisons] = pdc.read_preflib if preflib else pdc.read_matrix
        layout = "a PrefLib file" if preflib else "a matrix (--matrix)"
        if options.get("weight_kind") == "counts":
            del options["weight_kind"]
        _refuse(options, reader, layout)
        if len(files) > 1:
            raise InputError(f"{layout[0].upper()}{layout[1:]} is read alone. Give one file.")
        return reader(files[0], **options)
    if "pair" in options:
        items, by_side = options.pop("pair"), sides(options.pop("side", None))
        labels = (*DRAW_LABELS, *options.pop("draw_label", ()))
        _refuse(options, pdc.read_matches, "a table of matches (--pair)")
        return pdc.read_matches(files, items=items, sides=by_side, draw_labels=labels, **options)
    if options.keys() & _WIDE:
        by_column = wide_sides(options.pop("side", None))
        _refuse(options, pdc.read_wide, "a wide table")
        return pdc.read_wide(files, sides=by_column, **options)
    _refuse(options, pdc.read_rankings, "a long table; for one row a match, give --pair")
    try:
        return pdc.read_rankings(files, **options)
    except NoColumnError as error:
        if error.name not in _DEFAULTS or error.name in options:
            raise
        problem = f"{files[0].name} has no column {error.name!r}, and --{error.name} names none."
        raise InputError(f"{problem} {advice(files, command, options.get('encoding'))}") from None


def split(text: str | None) -> list[str] | None:
    """A list with commas, in which quotes keep a name's own commas."""
    if text is None:
        return None
    return [name.strip() for name in next(csv.reader([text], skipinitialspace=True)) or [""]]


def several(columns: list[str] | None) -> list[str] | None:
    return columns and [name.strip() for each in columns for name in each.split(",")]


def two(flag: str, text: str) -> tuple[str, str]:
    names = [name.strip() for name in text.split(",")]
    if len(names) != 2 or not all(names):
        raise InputError(f"{flag} takes two columns with a comma between them, not {text!r}.")
    return names[0], names[1]


def sides(options: list[str] | None) -> dict[str, tuple[str, str]]:
    return {name: two("--side", columns) for name, columns in _assignments(options).items()}


def wide_sides(options: list[str] | None) -> dict[str, list[str]]:
    return {name: split(columns) or [] for name, columns in _assignments(options).items()}


def _assignments(options: list[str] | None) -> dict[str, str]:
    parts = [each.partition("=") for each in options or ()]
    for name, equals, _ in parts:
        if not equals or not name.strip():
            raise InputError(
                "--side takes a name and two columns, as in --side age=winner_age,loser_age."
            )
    return {name.strip(): columns for name, _, columns in parts}


def _given(**options: object) -> Keywords:
    return {name: value for name, value in options.items() if value is not None}


def _refuse(options: Keywords, reader: Callable[..., object], layout: str) -> None:
    for name in [name for name in options if name not in inspect.signature(reader).parameters]:
        raise InputError(f"--{name.replace('_', '-')} does not apply to {layout}.")

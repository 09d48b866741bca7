"""The options that say how to read a table, shared by fit, check, select and cv."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import plusdc_jax as pdc
from plusdc_jax.cli.cache import Cache, use_cache
from plusdc_jax.errors import InputError

if TYPE_CHECKING:
    from plusdc_jax import Comparisons


def _option(metavar: str, text: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=text, show_default=False)


Comparison = Annotated[
    list[str] | None,
    _option("COL", "Long table: the column that names the comparison; repeat it for several."),
]
Item = Annotated[str | None, _option("COL", "Long table: the column that names the item.")]
Pair = Annotated[str | None, _option("A,B", "Table of matches: the two sides' columns.")]
Side = Annotated[
    list[str] | None,
    _option("NAME=A,B", "Table of matches: a covariate with a column for each side."),
]
Encoding = Annotated[
    str | None, _option("NAME", "Of a text file, if not UTF-8, UTF-16 or Windows-1252.")
]
Ridge = Annotated[float, Option(metavar="X", help="Subtract X/2 |u|² from the log-likelihood.")]
RidgeV = Annotated[float, Option(metavar="X", help="Subtract X/2 |v|² from the log-likelihood.")]


def read(
    file: Annotated[
        Path, Argument(metavar="FILE", help="CSV, TSV, Excel, Parquet, JSON Lines or PrefLib.")
    ],
    comparison: Comparison = None,
    item: Item = None,
    rank: Annotated[
        str | None, _option("COL", "Long table: places. Blank or DNF is unranked.")
    ] = None,
    score: Annotated[
        str | None, _option("COL", "Long table: scores or times, with --best.")
    ] = None,
    pair: Pair = None,
    winner: Annotated[
        str | None, _option("COL", "The column that marks or names the winner.")
    ] = None,
    scores: Annotated[
        str | None, _option("A,B", "Table of matches: the two sides' scores.")
    ] = None,
    best: Annotated[str | None, _option("highest|lowest", "Which score wins.")] = None,
    side: Side = None,
    draws: Annotated[
        str | None, _option("half|drop", "Table of matches: what a draw counts as.")
    ] = None,
    draw_label: Annotated[
        list[str] | None, _option("TEXT", "A further label of --winner for a draw.")
    ] = None,
    unlisted: Annotated[
        str | None, _option("absent|below", "PrefLib: alternatives that an order omits.")
    ] = None,
    covariates: Annotated[str | None, _option("FORMULA", 'Such as "log(weight) + draw".')] = None,
    weights: Annotated[str | None, _option("COL", "How many times each comparison counts.")] = None,
    weight_kind: Annotated[
        str | None,
        _option("counts|sampling", "Whether a weight is so many comparisons, or one's importance."),
    ] = None,
    ties: Annotated[
        str | None, _option("efron|breslow|first|split", "The rule for tied places.")
    ] = None,
    drop_missing: Annotated[
        bool, Option("--drop-missing", help="Drop the rows that lack a value.")
    ] = False,
    encoding: Encoding = None,
    prune: Annotated[
        bool, Option("--prune", help="Keep the largest strongly connected part.")
    ] = False,
    min_comparisons: Annotated[
        int | None, _option("N", "Prune, and drop items with fewer comparisons.")
    ] = None,
    min_size: Annotated[
        int | None, _option("N", "Prune, and drop comparisons with fewer items.")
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
    long = {"comparison": comparison, "item": item, "rank": rank, "score": score}
    wide: dict[str, Any] = {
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


def reads_comparisons(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options of `read`, and their result as its first argument."""
    shared = inspect.signature(read).parameters
    own = list(inspect.signature(command).parameters.values())[1:]

    @functools.wraps(command)
    def wrapper(**options: Any) -> None:
        command(read(**{name: options.pop(name) for name in shared}), **options)

    parameters = [*shared.values(), *own]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {each.name: each.annotation for each in parameters}
    return wrapper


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


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _refuse(options: dict[str, Any], layout: str) -> None:
    for name in _given(**options):
        raise InputError(f"--{name.replace('_', '-')} does not apply to {layout}.")

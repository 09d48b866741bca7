"""New comparisons to predict: read as the fitted ones were, and with no outcome."""

import io

import numpy as np

from plusdc_jax.aliases import Source
from plusdc_jax.data.arrays import lineups
from plusdc_jax.data.cleaning import assemble, check_rankings
from plusdc_jax.data.columns import Columns
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.timing import alike, times_of
from plusdc_jax.errors import InputError, listed, warn
from plusdc_jax.readers.assembly import Gaps
from plusdc_jax.readers.groups import once_a_side, read_levels, team_sides
from plusdc_jax.readers.matches import read_sides, sides_of
from plusdc_jax.readers.rankings import read_slots
from plusdc_jax.readers.sharpness import sharpened_like
from plusdc_jax.readers.wide import Grid, open_wide, read_grid
from plusdc_jax.tables.labels import tidy
from plusdc_jax.tables.sources import read_table
from plusdc_jax.tables.table import NoColumnError, Table

_DEFAULT_COLUMNS: Columns = {"comparison": ["comparison"], "item": "item"}


def read_upcoming(source: Source, like: Comparisons) -> Comparisons:
    """From a table, lists of labels or `Comparisons`, with covariates coded as in `like`."""
    if isinstance(source, Comparisons):
        data = source
    elif isinstance(source, list | tuple | np.ndarray):
        data = _listed(source, like)
    else:
        data = read_entrants(source, like, {})
    data = _with_times(_with_sets(_with_covariates(data, like), like), like)
    return once_a_side(sharpened_like(data, like).replace(terms=like.terms), like)


def _listed(source: Source, like: Comparisons) -> Comparisons:
    """A list within a comparison is a side. So is a set, unless it may be a tie of a fit's own."""
    ties = []

    def is_side(entry: object) -> bool:
        if like.side is None and isinstance(entry, set | frozenset):
            ties.extend([entry] * (len(entry) > 1))
            return False
        if isinstance(entry, tuple):
            return like.side is not None and tidy(entry) not in like.positions
        return isinstance(entry, list | np.ndarray | set | frozenset)

    data = lineups(Comparisons, source, is_side=is_side)[0]
    if ties:
        names = listed(sorted(map(tidy, ties[0])))
        warn(
            f"The fit has no teams, so the items of a set such as {{{names}}} each compete alone, "
            "as tied items do. For a side, write a list."
        )
    return data


def _with_sets(data: Comparisons, like: Comparisons) -> Comparisons:
    if data.rows is None or not like.sets:
        if missing := like.sets.keys() - data.sets.keys():
            raise InputError(
                f"The fit has effects of {listed(missing)}. Pass a table with its columns."
            )
        return data.replace(sets={name: data.sets[name] for name in like.sets})
    variables = (like.columns or {})["sets"]
    Gaps(data.rows, None).add_labels(each for name in like.sets for each in variables[name])
    sets = {
        name: read_levels(data.rows, variables[name], each.labels)
        for name, each in like.sets.items()
    }
    return data.replace(sets=sets)


def _with_times(data: Comparisons, like: Comparisons) -> Comparisons:
    """Without the fit's column of times, the comparisons are taken to be the next ones."""
    fitted = like.times
    if fitted is None or data.rows is None:
        return data
    if not fitted.column:
        if data.times is None and (unread := _unread(data.rows.table, like)):
            warn(
                "The fit's times were given as values, so it reads none from a table, and these "
                "comparisons are predicted at the latest utilities. If their times are among "
                f"{listed(unread)}, fit a table with that column, and give its name as time=."
            )
        return data
    if not data.rows.table.find(fitted.column):
        return data
    times = times_of(data, fitted.column, fitted.period, fitted.order, fitted.dated)
    return data.replace(times=alike(times, fitted))


def _unread(table: Table, like: Comparisons) -> list[str]:
    """The columns that play no part in the fit."""
    columns = _DEFAULT_COLUMNS | (like.columns or {})
    names = [*columns["comparison"], columns["item"], columns.get("team", "")]
    names += like.formula.variables if like.formula else like.covariate_names
    for group in columns.get("items", ()), *columns.get("sides", {}).values():
        names += [name for text in group for name in table.summands(text)]
    names += [name for group in columns.get("sets", {}).values() for name in group]
    read = {at for name in names for at in table.find(name)}
    return [name for at, name in enumerate(table.names) if at not in read]


def _with_covariates(data: Comparisons, like: Comparisons) -> Comparisons:
    names, formula, rows = like.covariate_names, like.formula, data.rows
    if not names:
        return data.replace(covariates=data.covariates[:, :0], formula=None)
    if formula is not None and rows is not None:
        # Even where the data have covariates: theirs were scaled and coded on their own.
        values = formula.read(rows)
        Gaps(rows, None).add_values(values)
        return data.replace(covariates=formula.matrix(values, rows), terms=like.terms)
    if data.covariate_names == names:
        if formula and data.formula and formula.state != data.formula.state:
            raise InputError(
                "These comparisons have covariates that were scaled or coded on another table, "
                "which is no longer behind them. Pass that table itself."
            )
        return data
    if rows is None:
        raise InputError(
            f"The fit needs the covariates {listed(names)}, and the new data have "
            f"{listed(data.covariate_names) or 'none'}. Pass a table with the fit's columns."
        )
    values = {name: rows.spread(rows.column(name).numbers()) for name in names}
    Gaps(rows, None).add_values(values)
    return data.replace(covariates=np.column_stack([*values.values()]), terms=like.terms)


def _rewound(source: Source) -> Source:
    for each in source if isinstance(source, list) else [source]:
        if isinstance(each, io.IOBase):
            each.seek(0)
    return source


def _wide_grid(
    source: Source, like: Comparisons, columns: Columns, named: Columns, encoding: str | None
) -> Grid | None:
    """None unless the fit's table was wide and this one is. A long table serves any fit."""
    if "wide" not in columns or named.keys() & {"comparison", "items"}:
        return None
    try:
        return read_grid(
            open_wide(source, columns, encoding), columns, None, [*map(str, like.labels)]
        )
    except NoColumnError:
        if not read_table(_rewound(source), ["comparison"], encoding=encoding).find("comparison"):
            raise
    _rewound(source)
    return None


def read_entrants(
    source: Source, like: Comparisons, named: Columns, encoding: str | None = None
) -> Comparisons:
    """Who meets whom, from the columns that `like` was read from, except for those `named`."""
    fitted: Columns = like.columns or {}
    columns = _DEFAULT_COLUMNS | fitted | named
    columns["sides"] = fitted.get("sides", {}) | named.get("sides", {})
    side = None
    if grid := _wide_grid(source, like, columns, named, encoding):
        gaps, ids, labels = grid.gaps, grid.ids, grid.labels
        owner, items = grid.owner[gaps.rows.index], grid.items[gaps.rows.index]
    elif "items" in columns and not named.keys() & _DEFAULT_COLUMNS.keys():
        gaps, names = read_sides(source, columns, None, encoding)
        (owner, _, side), ids = sides_of(gaps.rows), gaps.rows.table.frame.index.to_numpy()
        items, labels = gaps.rows.spread(names.labels[0]), names.labels[1]
    else:
        gaps, owner, ids, items, labels = read_slots(source, columns, None, encoding)
        side = team_sides(gaps.rows.column(columns["team"]), owner) if "team" in columns else None
    places = np.full(len(items), np.nan) if side is None else side.astype(float)
    data, order = assemble(Comparisons, owner, items, places, ids, labels, "first")
    data = data.replace(rows=gaps.rows.take(order), side=None if side is None else side[order])
    check_rankings(data)
    return data

"""New comparisons to predict: read as the fitted ones were, and with no outcome."""

import numpy as np

from plusdc_jax.aliases import Source
from plusdc_jax.data.arrays import lineups
from plusdc_jax.data.cleaning import assemble, check_rankings
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.slots import Columns
from plusdc_jax.errors import InputError, listed
from plusdc_jax.readers.assembly import Gaps
from plusdc_jax.readers.matches import read_sides
from plusdc_jax.readers.rankings import read_slots

_DEFAULT_COLUMNS: Columns = {"comparison": ["comparison"], "item": "item"}


def read_upcoming(source: Source, like: Comparisons) -> Comparisons:
    """From a table, lists of labels or `Comparisons`, with covariates coded as in `like`."""
    if isinstance(source, Comparisons):
        data = source
    elif isinstance(source, list | tuple | np.ndarray):
        data = lineups(Comparisons, source)[0]
    else:
        data = read_entrants(source, like, {})

    names, formula, rows = like.covariate_names, like.formula, data.rows
    if not names:
        return data.with_terms([])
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


def read_entrants(
    source: Source, like: Comparisons, named: Columns, encoding: str | None = None
) -> Comparisons:
    """Who meets whom, from the columns that `like` was read from, except for those `named`."""
    fitted: Columns = like.columns or {}
    columns = _DEFAULT_COLUMNS | fitted | named
    columns["sides"] = fitted.get("sides", {}) | named.get("sides", {})
    if "items" in columns and not named.keys() & _DEFAULT_COLUMNS.keys():
        gaps, names = read_sides(source, columns, None, encoding)
        table = gaps.rows.table
        owner, ids = gaps.rows.index % len(table), table.frame.index.to_numpy()
        items, labels = names.labels
    else:
        gaps, owner, ids, items, labels = read_slots(source, columns, None, encoding)
    data, order = assemble(
        Comparisons, owner, items, np.full(len(items), np.nan), ids, labels, "first"
    )
    data = data.replace(rows=gaps.rows.take(order))
    check_rankings(data)
    return data

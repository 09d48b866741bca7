"""The flags that would most likely read a table. They are only ever shown, never used."""

import contextlib
import itertools
import re

import numpy as np

from plusdc_jax.errors import InputError
from plusdc_jax.readers.winners import CODES, DRAW_LABELS, as_code
from plusdc_jax.tables.table import Table

_HEAD = 2000
_PLACE = r"rank|place|^pos|finish|result|order"
_GROUP = r"comparison|race|game|match|event|contest|round|task|heat|question|id$"
_ITEM = r"item|name|horse|driver|player|team|model|runner|athlete|^alt"

Cells = dict[str, np.ndarray]


def likely_flags(table: Table) -> list[str]:
    """Empty if the table looks like no layout."""
    cells: Cells = {}
    numbers = []
    for name in table.names:
        with contextlib.suppress(InputError):
            column = table.column(name)
            codes, texts = column.spellings
            if texts:
                cells[name] = np.array([*texts, ""], object)[codes[:_HEAD]]
                numbers += [name] * column.looks_numeric()
    first, *others = list(cells) or [""]
    if others and set(cells[first]) == set(others):
        return ["--matrix"]
    cells.pop("", None)
    numbers = [name for name in numbers if name]
    texts = [name for name in cells if name not in numbers]
    return _across(cells, texts, numbers) or _long(cells, texts) or _grid(cells, texts, numbers)


def _named(pattern: str, names: list[str]) -> list[str]:
    return [name for name in names if re.search(pattern, name, re.I)]


def _across(cells: Cells, texts: list[str], numbers: list[str]) -> list[str]:
    """Several columns hold the same items, and never one of them twice in most rows."""
    values = {name: set(cells[name]) - {""} for name in texts}

    def apart(a: str, b: str) -> bool:
        return bool(np.mean((cells[a] == cells[b]) & (cells[a] != "")) <= 0.25)

    def alike(a: str, b: str) -> bool:
        shared = 2 * len(values[a] & values[b]) >= min(len(values[a]), len(values[b]))
        return shared and apart(a, b)

    pairs = [pair for pair in itertools.combinations(texts, 2) if alike(*pair)]
    if not pairs:
        return []
    group = list(max(pairs, key=lambda pair: min(len(values[name]) for name in pair)))
    for name in texts:
        meets = any(alike(name, each) for each in group) or name[:-1] in [g[:-1] for g in group]
        group += [name] * (meets and all(apart(name, each) for each in group))
    group.sort(key=texts.index)
    rest = [name for name in cells if name not in group]
    best, worst = _named("best|most|winner", rest), _named("worst|least|loser", rest)
    if len(group) > 2 and best:
        loser = ["--loser", worst[0]] if worst else []
        return ["--offered", ",".join(group), "--winner", best[0], *loser]
    if len(group) == 4 and len(numbers) == 2:
        teams = f"{'+'.join(group[:2])},{'+'.join(group[2:])}"
        return ["--pair", teams, "--scores", ",".join(numbers)]
    if len(group) > 2:
        return ["--order-columns", ",".join(group)]
    return _matches(cells, group, rest, numbers)


def _matches(cells: Cells, pair: list[str], rest: list[str], numbers: list[str]) -> list[str]:
    if _named("^w|winner", pair) and _named("^l|loser", pair):
        pair = sorted(pair, key=lambda name: bool(_named("^l|loser", [name])))
        counts = _named("^(n|count|freq.*)$", numbers)
        return ["--pair", ",".join(pair), *(["--weights", counts[0]] if counts else [])]
    flags = ["--pair", ",".join(pair)]
    names = {*map(as_code, [*pair, *cells[pair[0]], *cells[pair[1]], *DRAW_LABELS, "both_bad"])}
    used = {name: set(map(as_code, set(cells[name]))) - {""} for name in rest}
    for name in rest:
        is_known = any(used[name] <= set(each) for each in (names, *(c.leads for c in CODES)))
        if is_known and not used[name] <= {"1", "2"}:
            return [*flags, "--winner", name]
    if len(counts := _named("win|^p_|prob|votes", numbers)) == 2:
        return [*flags, "--counts", ",".join(counts)]
    for name in _named("won|win|result|outcome", numbers):
        if used[name] <= {"0", "1", "0.5"}:
            return [*flags, "--winner", name, "--outcomes", "1,0" + ",0.5" * ("0.5" in used[name])]
    scores = _named("score|goal|points|pts", numbers) or numbers
    return [*flags, "--scores", ",".join(scores[:2])] if len(scores) > 1 else []


def _long(cells: Cells, texts: list[str]) -> list[str]:
    names = list(cells)
    outcomes = [
        *(["--rank", name] for name in _named(_PLACE, names)),
        *(["--score", name, "--best", "lowest"] for name in _named("time|gap", names)),
        *(["--score", name, "--best", "highest"] for name in _named("score|points|^s$", names)),
        *(["--winner", name] for name in _named("won|winner|chosen|choice", names)),
    ]
    if not outcomes:
        return []
    names.remove(outcomes[0][1])
    items = [*_named(_ITEM, names), *(name for name in texts if name in names)]
    for item, key in itertools.product(items, [*_named(_GROUP, names), *names]):
        rows = list(zip(cells[key], cells[item], strict=True))
        repeat = all(len(set(cells[name])) < len(rows) for name in (key, item))
        if key != item and repeat and len(set(rows)) == len(rows):
            return ["--comparison", key, "--item", item, *outcomes[0]]
    return []


def _grid(cells: Cells, texts: list[str], numbers: list[str]) -> list[str]:
    small = {"", *map(str, range(len(numbers) + 1))}
    places = [name for name in numbers if set(cells[name]) <= small]
    if len(places) > 1:
        return ["--rank-columns", ",".join(places)]
    if texts and len(numbers) > 1 and len(set(cells[texts[0]])) == len(cells[texts[0]]):
        return ["--item", texts[0], "--score-columns", ",".join(numbers), "--best", "highest"]
    return []

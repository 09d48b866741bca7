"""PrefLib's files of orders: soc, soi, toc and toi."""

import re

import numpy as np

from plusdc_jax.aliases import Source
from plusdc_jax.data.cleaning import assemble, check_rankings, without_uninformative
from plusdc_jax.data.comparisons import Comparisons
from plusdc_jax.data.slots import MAX_LENGTH, MAX_SLOTS
from plusdc_jax.errors import InputError, check_choice, listed
from plusdc_jax.tables.delimited import to_utf8
from plusdc_jax.tables.labels import tidy
from plusdc_jax.tables.sources import read_bytes

SUFFIXES = ("soc", "soi", "toc", "toi")
_ENTRY = r"(?:[0-9]{1,9}|\{(?:[0-9]{1,9}(?:,[0-9]{1,9})*)?\})"
_ORDER = re.compile(rf"([0-9]{{1,15}}):((?:{_ENTRY}(?:,{_ENTRY})*)?)")


def read_preflib(
    source: Source,
    *,
    unlisted: str = "absent",
    ties: str | None = None,
    encoding: str | None = None,
) -> Comparisons:
    """Read a PrefLib file of orders. Each order's count becomes its weight, of the kind "counts".

    Args:
        source: a soc, soi, toc or toi file, in today's layout or the older one.
        unlisted: whether the alternatives that an order leaves out were "absent" from it, or are
            unranked "below" those it lists.
        ties: "efron", "breslow", "first" (as listed) or "split". By default Efron's rule, except
            that a tied group which closes an order is unranked.
        encoding: of the file, if it is not UTF-8, UTF-16 or Windows-1252.
    """
    check_choice("unlisted", unlisted, ("absent", "below"))
    content, name = read_bytes(source)
    facts: dict[str, str] = {}
    orders: dict[int, tuple[int, list[list[int]]]] = {}
    lines = dict(enumerate(to_utf8(content, name, encoding).decode().split("\n"), 1))
    for number, line in _modernised(lines, name).items():
        if line.strip().startswith("#"):
            key, _, value = line.strip()[1:].partition(":")
            facts[" ".join(key.upper().split())] = tidy(value)
        elif line.strip():
            orders[number] = _order(line, f"{name}, line {number}")
    if facts.get("DATA TYPE", "soc").lower() not in SUFFIXES:
        raise InputError(
            f"{name} holds {facts['DATA TYPE']} data, and only {listed(SUFFIXES)} are orders."
        )
    names = _alternatives(facts, name)
    counts = np.array([count for count, _ in orders.values()], float)
    voters = facts.get("NUMBER VOTERS", "")
    if not orders or (voters.isdecimal() and int(voters) != counts.sum()):
        raise InputError(
            f"{name} holds {counts.sum():,.0f} voters' orders, and its header says "
            f"{voters or 'nothing'}. The file may be cut off: fetch it again, or correct NUMBER "
            "VOTERS."
        )
    if unlisted == "below" and (len(names) > MAX_LENGTH or len(names) * len(orders) > MAX_SLOTS):
        raise InputError(
            f"Ranking all {len(names):,} alternatives in every order passes the limit of "
            f"{MAX_SLOTS:,} rows. Leave them absent."
        )

    position = {alternative: at for at, alternative in enumerate(names)}
    complete = facts.get("DATA TYPE", "").lower().endswith("c")
    slots: list[tuple[int, int, float]] = []
    for edge, (number, (_, groups)) in enumerate(orders.items()):
        places = {each: float(place) for place, group in enumerate(groups) for each in group}
        if len(places) < sum(map(len, groups)) or not places.keys() <= position.keys():
            raise InputError(
                f"{name}, line {number}: an alternative is repeated, or has no name in the "
                "header. Correct it."
            )
        if complete and len(places) < len(names):
            raise InputError(
                f"{name}, line {number}: the order is incomplete, which its DATA TYPE forbids. "
                "The file may be cut off."
            )
        if unlisted == "below":
            places |= {each: np.nan for each in names if each not in places}
        slots += [(edge, position[each], place) for each, place in places.items()]
    table = np.array(slots).reshape(-1, 3).T
    owner, items = table[:2].astype(int)
    data, _ = assemble(
        Comparisons, owner, items, table[2], list(orders), list(names.values()), ties
    )
    check_rankings(data)
    data = data.replace(
        weights=counts[np.searchsorted(list(orders), data.ids)], weight_kind="counts"
    )
    return without_uninformative(data)


def _modernised(lines: dict[int, str], name: str) -> dict[int, str]:
    """The older layout has the number of alternatives, their names, the totals, and the orders."""
    filled = {number: line.strip() for number, line in lines.items() if line.strip()}
    first = next(iter(filled.values()), "")
    if not re.fullmatch(r"[0-9]{1,9}", first):
        return lines
    count, modern = int(first), {}
    for at, (number, line) in enumerate([*filled.items()][1:]):
        key, _, rest = (part.strip() for part in line.partition(","))
        totals = re.fullmatch(r"([0-9]+) *, *[0-9]+", rest)
        if at > count:
            modern[number] = f"{key}:{rest}"
        elif at < count and key.isdecimal():
            modern[number] = f"# ALTERNATIVE NAME {key}: {rest}"
        elif at == count and totals:
            modern[number] = f"# NUMBER VOTERS: {totals[1]}"
        else:
            raise InputError(
                f"{name}, line {number}: the file promises {count} lines such as '1,Tea', and "
                "then three totals. Correct it."
            )
    return modern


def _order(line: str, place: str) -> tuple[int, list[list[int]]]:
    found = _ORDER.fullmatch(re.sub(r"\s*([:,{}])\s*", r"\1", line.strip()))
    if not found:
        raise InputError(f"{place}: not a PrefLib order. Write it as in '12: 3,{{1,4}},2'.")
    groups = re.findall(r"\{[^}]*\}|\d+", found[2])
    return int(found[1]), [[int(each) for each in re.findall(r"\d+", group)] for group in groups]


def _alternatives(facts: dict[str, str], name: str) -> dict[int, str]:
    found = {re.fullmatch(r"ALTERNATIVE NAME ([0-9]+)", key): value for key, value in facts.items()}
    names = {int(key[1]): value or key[1] for key, value in found.items() if key}
    if not names:
        raise InputError(
            f"{name} names no alternatives. A PrefLib file starts with lines such as '# "
            "ALTERNATIVE NAME 1: Tea'."
        )
    shared = {
        label
        for label, count in zip(*np.unique([*names.values()], return_counts=True), strict=True)
        if count > 1
    }
    return {key: f"{label} ({key})" if label in shared else label for key, label in names.items()}

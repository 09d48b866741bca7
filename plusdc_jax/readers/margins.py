"""Gaps to the winner, such as +4.210 and +1 lap, told apart from scores that have a sign."""

import dataclasses

import numpy as np
import pandas as pd

from plusdc_jax.errors import counted
from plusdc_jax.tables.labels import tidy
from plusdc_jax.tables.table import Column

NUMBER, TIME, LAPS, BARE_LAPS, EVEN, LEADER, MARK, BLANK = range(8)
"""The kinds of cell. Bare laps have no sign, and even is golf's E."""

_AS_PLACES = "or give the places as rank= (--rank)."


@dataclasses.dataclass(frozen=True, eq=False)
class Cells:
    """A column of scores, with each cell's comparison (from 0), value, kind and plus sign."""

    column: Column
    owner: np.ndarray
    values: np.ndarray
    kind: np.ndarray
    plus: np.ndarray

    def count(self, marked: np.ndarray) -> np.ndarray:
        """For each cell, how many are marked in its comparison."""
        return np.bincount(self.owner, marked)[self.owner]

    def extreme(self, marked: np.ndarray, pick: np.ufunc) -> np.ndarray:
        """For each cell, the `np.fmin` or `np.fmax` of the marked ones in its comparison."""
        found = np.full(self.owner.max() + 1, np.nan)
        pick.at(found, self.owner[marked], self.values[marked])
        return found[self.owner]

    def are_first(self) -> np.ndarray:
        return ~pd.Series(self.owner).duplicated().to_numpy()

    def describe(self, row: int) -> str:
        cell = self.column.cells.iloc[row]
        text = "" if pd.isna(cell) else tidy(cell)
        sign = "+" * bool(self.plus[row] and not text.startswith("+"))
        return f"has {sign + text!r}" if text else "is empty"

    def refuse(self, marked: np.ndarray, problem: str) -> None:
        for row in np.flatnonzero(marked)[:1]:
            raise self.column.error(row, f"{self.describe(row)}, {problem}")


def resolve(cells: Cells, highest: bool) -> tuple[np.ndarray, tuple[str, ...]]:
    """Values that compare within each comparison, and notes on how they were read."""
    values, kind = cells.values, cells.kind
    if not cells.plus.any() and not np.isin(kind, (LAPS, BARE_LAPS, EVEN, LEADER)).any():
        return values, () if highest else _lost_signs(cells)
    laps, timed = np.isin(kind, (LAPS, BARE_LAPS)), np.isin(kind, (NUMBER, TIME))
    gap, full = cells.plus & timed, ~cells.plus & timed & (values > 0)
    negative = timed & (values < 0)
    only_gaps = laps | (kind == LEADER) | (gap & (cells.count(kind == TIME) > 0))
    if not gap.any():
        cells.refuse(
            kind == BARE_LAPS,
            "which may be laps run or laps behind. Write laps behind as +1 lap, and laps run as "
            "a plain number.",
        )
    if not negative.any() and (full.any() or not gap.any()):
        cells.refuse(kind == EVEN, "which may be level par or eliminated. Write 0 or DNF.")
    if negative.any() or (kind == EVEN).any():
        cells.refuse(
            only_gaps,
            "a gap to the winner, in a column of scores with signs. Write it one way throughout.",
        )
        return values, ()

    behind = gap | laps
    in_race = cells.count(behind) > 0
    leader = in_race & (full | (~laps & (values == 0)))
    unled = in_race & (cells.count(leader) == 0) & (kind == BLANK)
    blank_winners = _blank_winners(cells, unled, in_race)
    only_gaps |= gap & (cells.count(full | blank_winners) > 0)
    if highest:
        cells.refuse(
            only_gaps,
            'a gap to the winner, yet the highest is to win. Use best="lowest" (--best lowest), '
            "or remove the plus signs if these are scores.",
        )
        return values, ()
    cells.refuse(
        unled & (cells.count(blank_winners) == 0),
        "among gaps with no winner, so it may be the winner or unranked. Write 0 for the winner "
        "and DNF for the unranked, and remove the rows of those who were absent.",
    )
    base = _winning_times(cells, gap, full)
    _check_signs(cells, ~cells.plus & timed)
    if only_gaps.any() or (values[gap] % 1 != 0).any():
        _check_rising(cells, gap, leader | blank_winners, in_race)
    values = np.where(gap, values + base, np.where(blank_winners, 0, values))
    values[laps] += 2 * values[np.isfinite(values)].max(initial=0)
    return values, _notes(cells, blank_winners, laps)


def _blank_winners(cells: Cells, unled: np.ndarray, in_race: np.ndarray) -> np.ndarray:
    """A blank or dash wins if one heads every comparison with gaps, or is alone in each."""
    heads = unled & cells.are_first()
    if (cells.count(heads)[in_race] == 1).all():
        return heads
    several = len(np.unique(cells.owner[in_race])) > 1
    return unled & (several and (cells.count(unled)[in_race] == 1).all())


def _winning_times(cells: Cells, gap: np.ndarray, full: np.ndarray) -> np.ndarray:
    """What each cell's gap is counted from: the least full time, or 0 where there is none."""
    least, most = cells.extreme(full, np.fmin), cells.extreme(full, np.fmax)
    mixed = (cells.count(gap) > 0) & ~cells.plus & np.isin(cells.kind, (NUMBER, TIME))
    close = (cells.count(full & (cells.kind != TIME)) == 0) & (most < 2 * least)
    cells.refuse(
        mixed & (cells.values < most) & (~close | (cells.values == 0)),
        "with no plus sign, beside gaps and a longer time. Give every gap its sign and the winner "
        f"alone a full time, {_AS_PLACES}",
    )
    cells.refuse(
        full
        & (cells.kind == NUMBER)
        & (cells.values >= cells.extreme(gap, np.fmin))
        & (cells.values < cells.extreme(gap, np.fmax)),
        "which is less than a gap beside it, so it may be the winner's time or one more gap. "
        "Write 0 for the winner, or give every value its sign.",
    )
    return np.nan_to_num(least)


def _check_signs(cells: Cells, unsigned: np.ndarray) -> None:
    """In a column with gaps, one long time above short ones has gaps that lost their signs."""
    longest = unsigned & (cells.values == cells.extreme(unsigned, np.fmax))
    leads = longest & (cells.are_first() | (cells.kind == TIME))
    cells.refuse(
        leads
        & (cells.values > 5 * cells.extreme(unsigned & ~longest, np.fmax))
        & (cells.extreme(unsigned, np.fmin) > 0),
        "far above the rest of its comparison, which may be gaps that lost their plus signs. "
        f"Give every gap its sign, {_AS_PLACES}",
    )


def _check_rising(cells: Cells, gap: np.ndarray, leader: np.ndarray, in_race: np.ndarray) -> None:
    """Where the winner always comes first, the rows are in order, and gaps to it cannot fall."""
    if leader[cells.are_first() & in_race].all():
        falls = np.zeros(len(gap), bool)
        falls[gap] = pd.Series(cells.values[gap]).groupby(cells.owner[gap]).diff() < 0
        cells.refuse(
            falls,
            "less than the gap before it, so these may be gaps to the one ahead. If they are gaps "
            f"to the winner, sort the rows by them, {_AS_PLACES}",
        )


def _notes(cells: Cells, blank_winners: np.ndarray, laps: np.ndarray) -> tuple[str, ...]:
    notes, name, where = [], cells.column.names[0], cells.column.table.where
    if blank_winners.any():
        notes.append(
            f"Read a blank or dash among the gaps of {name!r} as the winner in "
            f"{counted(blank_winners.sum(), 'comparison')}, the first on "
            f"{where(int(blank_winners.argmax()))}. Write 0 for a winner, and DNF for the unranked."
        )
    level = pd.DataFrame({"owner": cells.owner, "laps": cells.values})[laps].duplicated(keep=False)
    if level.any():
        notes.append(
            f"Items the same number of laps down count as a tie: {counted(level.sum(), 'item')}, "
            f'the first on {where(level.idxmax())}. With ties="first" (--ties first), a tie goes '
            "by the order of the rows."
        )
    return tuple(notes)


def _lost_signs(cells: Cells) -> tuple[str, ...]:
    """Spreadsheets and pandas drop the plus sign, which leaves one long time above short ones."""
    known = np.isfinite(cells.values)
    first = cells.are_first()
    most = cells.extreme(known & ~first, np.fmax)
    heads = first & known & (most > 0)
    doubtful = heads & (cells.values > 5 * most)
    if doubtful.sum() <= 0.8 * heads.sum() or cells.count(known)[doubtful].sum() < 5:
        return ()
    row = int(doubtful.argmax())
    problem = (
        f"{cells.describe(row)}, which was ranked last, as the first row is in "
        f"{counted(doubtful.sum(), 'comparison')}. If it is the winner's time and the rest are "
        "gaps, write 0 for the winner, or write the gaps as text with their plus signs."
    )
    return (str(cells.column.error(row, problem)),)

"""A method that raises an exception costs that replicate, unless it does nothing else."""

import traceback
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import TypeVar

import pandas as pd

from plusdc_jax.errors import InputError, counted
from plusdc_jax.studies.spec.methods import DEFAULT
from plusdc_jax.studies.spec.study import MESSAGE

Task = TypeVar("Task")

FIRST = 10
_TRACEBACK = "error_traceback"
"""It comes back from a worker in this column, and is not stored."""


class MethodError(Exception):
    """Its cause is what a method raised."""


def failed_rows(keys: Mapping[str, object], edges: int, error: BaseException) -> pd.DataFrame:
    message = traceback.format_exception_only(error)[0].strip()
    whole = "".join(traceback.format_exception(error))
    facts = {"status": "error", "edges": edges, "iterations": 0}
    return pd.DataFrame({**keys, **facts, MESSAGE: message[-1000:], _TRACEBACK: whole})


def screened(
    finished: Iterable[tuple[Task, pd.DataFrame]], proven: set[str]
) -> Iterator[tuple[Task, pd.DataFrame]]:
    """Tables wait while a method in them has only failed, so that a stop leaves none of its rows.

    The `proven` methods have worked before.
    """
    waiting, failures, first = [], Counter[str](), dict[str, pd.Series]()

    def stop(name: str) -> InputError:
        row = first[name]
        cell = ", ".join(
            f"{key} = {row[key]}" for key in row[:"replicate"].index if key != "method"
        )
        return InputError(
            f"The method {name!r} raised an exception in each of its first "
            f"{counted(failures[name], 'fit')}, so the study stops. Mend it, and run again. At "
            f"{cell}:\n\n{row[_TRACEBACK]}"
        )

    for task, table in finished:
        for name, rows in table.groupby(methods_of(table), sort=False):
            for at, status in enumerate(rows["status"] if name not in proven else ()):
                if status != "error":
                    proven.add(name)
                    break
                failures[name] += 1
                first.setdefault(name, rows.iloc[at])
                if failures[name] == FIRST:
                    raise stop(name)
        waiting.append((task, table.drop(columns=_TRACEBACK, errors="ignore")))
        if failures.keys() <= proven:
            yield from waiting
            waiting = []
    for name in failures.keys() - proven:
        raise stop(name)


def methods_of(table: pd.DataFrame) -> pd.Series:
    keys = table.loc[:, :"replicate"]
    return keys["method"] if "method" in keys else pd.Series(DEFAULT, table.index)

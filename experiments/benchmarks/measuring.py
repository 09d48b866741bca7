"""Clocks, memory and tables for the benchmarks."""

import contextlib
import os
import platform
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]


class Process(NamedTuple):
    seconds: float
    megabytes: float
    """The peak of its resident memory."""
    output: str
    failed: bool


def seconds(function: Callable[[], object]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def warm_up(function: Callable[[], object], least: float = 12) -> None:
    """Call it for so many seconds, within which a repeated fit of ours comes to be compiled."""
    end = time.perf_counter() + least
    while time.perf_counter() < end:
        function()


def medians(*functions: Callable[[], object], rounds: int = 5) -> list[float]:
    """Taken in turn, so that a busy spell of the machine falls on all alike."""
    times = [[seconds(function) for function in functions] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def process(
    command: Sequence[object], limit: float = 3600, folder: Path = ROOT, **environment: str
) -> Process:
    """Run a command in a checkout, watching its memory where the system shows it."""
    start, peak = time.perf_counter(), float("nan")
    with subprocess.Popen(
        list(map(str, command)),
        stdout=subprocess.PIPE,
        cwd=folder,
        env=os.environ | environment,
        text=True,
    ) as child:
        while True:
            try:
                output = child.communicate(timeout=0.05)[0]
                return Process(time.perf_counter() - start, peak, output, child.returncode != 0)
            except subprocess.TimeoutExpired:
                with contextlib.suppress(OSError, IndexError):
                    peak = _peak(child.pid)
                if time.perf_counter() - start > limit:
                    child.kill()


def _peak(pid: int) -> float:
    return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def module(name: str, *arguments: object, python: object = sys.executable) -> list[object]:
    return [python, "-m", name, *arguments]


def show(title: str, rows: Sequence[Mapping[str, object]]) -> None:
    def cell(value: object) -> str:
        if isinstance(value, float):
            return (
                f"{value:,.0f}"
                if value >= 1000
                else f"{value:.3g}"
                if value >= 1e-4
                else f"{value:.0e}"
            )
        return f"{value:,}" if isinstance(value, int) else str(value)

    columns = list(dict.fromkeys(name for row in rows for name in row))
    print(f"\n{title} ({os.cpu_count()} cores, {platform.machine()})\n")
    lines: list[Sequence[object]] = [columns, ["---"] * len(columns)]
    for line in lines + [[row.get(name, "") for name in columns] for row in rows]:
        print("| " + " | ".join(map(cell, line)) + " |", flush=True)

"""What the two studies of real data share."""

import argparse
import sys
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure


def folders(
    description: str | None, name: str, needed: list[str], origin: str
) -> tuple[Path, Path]:
    """The folder of the raw files and the folder for the results, from the command line."""
    parser = argparse.ArgumentParser(description=description, epilog=origin)
    parser.add_argument("data", type=Path, nargs="?", help="the folder that holds the raw files")
    parser.add_argument("--out", type=Path, default=Path("results", name), help="for the results")
    arguments = parser.parse_args()
    missing = needed
    for folder in (arguments.data, arguments.data / name) if arguments.data else ():
        absent = [file for file in needed if not (folder / file).is_file()]
        if not absent:
            arguments.out.mkdir(parents=True, exist_ok=True)
            return folder, arguments.out
        missing = min(missing, absent, key=len)
    shown = ", ".join(missing[:3]) + (" and others" if len(missing) > 3 else "")
    print(f"Name a folder that holds {shown}. {origin}", file=sys.stderr)
    sys.exit(2)


def report(title: str, table: pd.DataFrame, path: Path, digits: int = 3) -> None:
    table.to_csv(path)
    print(f"\n{title}", table.to_string(float_format=f"{{:.{digits}f}}".format), sep="\n")


def canvas(width: float, height: float) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(width, height), dpi=150, layout="constrained")
    axes = figure.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.92", linewidth=0.8)
    axes.set_axisbelow(True)
    return figure, axes


def save(figure: Figure, path: Path) -> None:
    for suffix in (".png", ".pdf"):
        figure.savefig(path.with_suffix(suffix))

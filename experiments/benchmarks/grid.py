"""The paper's 3,000 fits from an empty cache, beside those of another checkout if one is named."""

import argparse
import json
import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.benchmarks.measuring import ROOT, module, process, show


def study(checkout: Path, out: Path) -> tuple[dict[str, object], float, pd.DataFrame]:
    """Its row of the table, its CPU time and its summary. It runs the checkout's own config."""
    with tempfile.TemporaryDirectory() as cache:
        before = os.times()
        command = module("plusdc_jax", "study", "configs/paper.toml", "--out", out)
        done = process(command, folder=checkout, PLUSDC_CACHE=cache, PYTHONPATH=str(checkout))
        cpu = sum(os.times()[2:4]) - sum(before[2:4])
    summary = pd.read_csv(out / "summary.csv")
    row = {"converged": int(summary["converged"].sum()), "CPU, s": cpu, "wall, s": done.seconds}
    return {**row, "peak, MB": done.megabytes}, cpu, summary


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, help="a checkout of another version")
    parser.add_argument("--out", type=Path, help="keep the study in this new folder")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        out = (arguments.out or Path(scratch, "study")).absolute()
        if out.exists():
            parser.error(f"{out} exists, and the study would only resume")
        row, cpu, summary = study(ROOT, out)
        table = [{"checkout": "this", **row}]
        if arguments.against:
            row, other_cpu, _ = study(arguments.against.absolute(), Path(scratch, "other"))
            table[0]["ratio of CPU times"] = cpu / other_cpu
            table.append({"checkout": "the other", **row})
    show("The paper's grid", table)

    reference, rows = json.loads((ROOT / "tests/reference/consistency.json").read_text()), []
    for cell in summary.to_dict("records"):
        other = reference[cell["design"]][str(cell["n"])]
        rows.append({"design": cell["design"], "n": cell["n"]})
        for name in ("u_error", "v_error"):
            ours, theirs = cell[f"{name}_mean"], other[f"{name}_mean"]
            combined = np.hypot(cell[f"{name}_mc_error"], other[f"{name}_sd"] / np.sqrt(300))
            rows[-1] |= {
                name: ours,
                f"{name}, reference": theirs,
                f"{name}, z": f"{(ours - theirs) / combined:+.1f}",
            }
    show("Mean errors beside those of a separate NumPy sampler", rows)


if __name__ == "__main__":
    main()

"""The paper's 3,000 fits from an empty cache, against the time to draw their random numbers."""

import argparse
import json
import os
import statistics
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.benchmarks.measuring import ROOT, module, process, seconds, show

CHUNK, VALUES = 140_000, 1.4e9


def draw_time() -> float:
    """On one core, where the system lets a process choose."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    import jax

    key, draw = jax.random.key(0), jax.jit(lambda key: jax.random.normal(key, (CHUNK,), "float32"))
    times = [seconds(lambda: draw(key).block_until_ready()) for _ in range(2000)]
    return statistics.median(times) * VALUES / CHUNK


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draw", action="store_true", help="only time the drawing")
    parser.add_argument("--out", type=Path, help="keep the study in this new folder")
    arguments = parser.parse_args()
    if arguments.draw:
        print(draw_time())
        return
    with tempfile.TemporaryDirectory() as scratch:
        out = (arguments.out or Path(scratch, "study")).absolute()
        if out.exists():
            parser.error(f"{out} exists, and the study would only resume")
        draws = [process(module(__spec__.name, "--draw"))]
        study = process(
            module("plusdc_jax", "study", "configs/paper.toml", "--out", out),
            PLUSDC_CACHE=f"{scratch}/cache",
        )
        draws.append(process(module(__spec__.name, "--draw")))
        summary = pd.read_csv(out / "summary.csv")
    draw = statistics.mean(float(each.output) for each in draws)
    row = {"converged": int(summary["converged"].sum()), "study, s": study.seconds, "draw, s": draw}
    show("The paper's grid", [row | {"ratio": study.seconds / draw, "peak, MB": study.megabytes}])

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

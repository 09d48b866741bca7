"""On a machine with a GPU: does a study there agree with the CPU, and how much faster is it?"""

import argparse
import dataclasses
import json
import sys
import tempfile
from pathlib import Path

import pandas as pd

from experiments.benchmarks.measuring import ROOT, module, process, seconds, show

MEASURES = ["u_error", "v_error", "v1_estimate", "v2_estimate", "v3_estimate"]
# Back ends round the noise differently, which swaps two items in about one ranking in a million.
# So the typical replicate agrees to the solver's tolerance, and a few only to one ranking's pull.
TYPICAL, WORST = 1e-5, 2e-2


def run_here(out: Path, n: list[int], replicates: int) -> None:
    import jax

    import plusdc_jax as pdc
    from plusdc_jax.studies.spec.config import as_study

    study = dataclasses.replace(as_study(ROOT / "configs/paper.toml"), n=n, replicates=replicates)
    first = seconds(lambda: pdc.run_study(study, progress=False).replicates.to_csv(out))
    warm = seconds(lambda: pdc.run_study(study, progress=False))
    print(json.dumps({"device": jax.devices()[0].device_kind, "first, s": first, "warm, s": warm}))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n", type=int, nargs="+", default=[200, 400], help="the paper's sizes")
    parser.add_argument("--replicates", type=int, default=256)
    parser.add_argument("--platform", default="cuda", help="JAX's name for the accelerator")
    parser.add_argument("--here", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.here:
        run_here(arguments.here, arguments.n, arguments.replicates)
        return
    rows, tables = [], []
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "replicates.csv")
        flags = ["--here", out, "--n", *arguments.n, "--replicates", arguments.replicates]
        for platform in (arguments.platform, "cpu"):
            run = process(module(__spec__.name, *flags), JAX_PLATFORMS=platform, PLUSDC_CACHE="off")
            if run.failed:
                sys.exit(f"The study failed on {platform}. Is JAX's build for it installed?")
            rows.append(json.loads(run.output))
            tables.append(pd.read_csv(out))
    for row in rows:
        row["speed-up"] = rows[-1]["warm, s"] / row["warm, s"]
    show(f"{len(tables[0]):,} fits of the paper's grid", rows)
    gaps = (tables[0][MEASURES] - tables[1][MEASURES]).abs().max(axis=1)
    same = tables[0]["status"].equals(tables[1]["status"])
    agree = same and gaps.median() <= TYPICAL and gaps.max() <= WORST
    print(
        f"\nThe two {'agree' if agree else 'DISAGREE'}: statuses are "
        f"{'the same' if same else 'different'}, and a replicate's results differ by "
        f"{gaps.median():.0e} at the median and {gaps.max():.0e} at most."
    )
    sys.exit(not agree)


if __name__ == "__main__":
    main()

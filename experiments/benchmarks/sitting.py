"""A first sitting with a small table, in CPU time against that of importing JAX and pandas."""

import statistics
import sys
import tempfile
import time
import warnings

from experiments.benchmarks.measuring import ROOT, module, process, show


def sit() -> None:
    """Print the CPU seconds of the imports, and of the work after them."""
    import jax  # noqa: F401
    import pandas  # noqa: F401

    imports = time.process_time()
    import plusdc_jax as pdc

    warnings.simplefilter("ignore")
    for formula in ("draw", "draw + weight"):
        data = pdc.read_rankings(
            ROOT / "examples" / "races.csv",
            comparison="race",
            item="horse",
            rank="place",
            covariates=formula,
        )
        str(fit := pdc.fit(data))
    fit.rank_intervals()
    pdc.fit(data, correct_bias=True)
    fit.bootstrap(200, kind="resample")
    pdc.cross_validate(data)
    pdc.select(data)
    print(imports, time.process_time() - imports)


def main() -> None:
    runs: dict[str, list[list[float]]] = {"an empty cache": [], "the next process": []}
    for _ in range(5):
        with tempfile.TemporaryDirectory() as cache:
            for times in runs.values():
                done = process(module(__spec__.name, "--once"), PLUSDC_CACHE=cache)
                times.append([*map(float, done.output.split())])
    rows = []
    for name, times in runs.items():
        imports, work = map(statistics.median, zip(*times, strict=True))
        rows.append({"from": name, "imports, s": imports, "work, s": work, "ratio": work / imports})
    show("A first sitting", rows)


if __name__ == "__main__":
    sit() if "--once" in sys.argv else main()

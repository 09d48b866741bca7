"""What one more replicate of a study costs with each part, against the plain model.

    python -m experiments.benchmarks.replicates [CHECKOUT] [--only WORD]

With the CHECKOUT of another version, the yardstick is that version's plain model. A cost is the CPU
time of 600 replicates less that of 300, over 300. Both runs are warm, and use one thread.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path

from experiments.benchmarks.measuring import ROOT, show
from plusdc_jax.aliases import Keywords

CASES: dict[str, tuple[Keywords, Keywords]] = {
    "random utilities, sd given": ({}, {"utilities": "random", "sd": {"utilities": 0.3}}),
    "random utilities, sd estimated": ({}, {"utilities": "random"}),
    "Davidson's model": ({"delta": {"2": 0.3}}, {"ties": "davidson"}),
    "drift over 8 times": ({"times": 8, "drift": 0.1}, {"drift": 0.1, "sd": {"utilities": 0.3}}),
}
"""A truth and a method for each."""
_SCRIPT = """
import dataclasses, json, sys, time
import plusdc_jax as pdc
from plusdc_jax.studies import NURHM, Method, Study, Truth

truth, method = json.loads(sys.argv[1])
truth, methods = Truth((1.0, -0.5), **truth), [Method("method", **method)]
clocks = []
for count in (40, 300, 600):
    study = Study(NURHM([4], 2000), 100, count, truth=truth, methods=methods)
    pdc.run_study(study, progress=False, workers=1)
    clocks.append(time.process_time())
print((clocks[2] - 2 * clocks[1] + clocks[0]) / 300)
"""


def cost(checkout: Path, case: tuple[Keywords, Keywords]) -> float:
    """In milliseconds."""
    command = [sys.executable, "-c", f"import sys; sys.path.insert(0, '.')\n{_SCRIPT}"]
    return 1000 * float(subprocess.check_output([*command, json.dumps(case)], cwd=checkout))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("checkout", type=Path, nargs="?", default=ROOT)
    parser.add_argument("--only", default="")
    arguments = parser.parse_args()
    plain = cost(arguments.checkout, ({}, {}))
    costs = {name: cost(ROOT, case) for name, case in CASES.items() if arguments.only in name}
    rows = [
        {"model": name, "ms": each, "ratio": each / plain}
        for name, each in ({"the yardstick": plain} | costs).items()
    ]
    show("A replicate of 2,000 rankings of 4 among 100 items, with two covariates", rows)


if __name__ == "__main__":
    main()

"""Four methods on shared replicates, against four studies of one method, from an empty cache."""

import re
import tempfile
from pathlib import Path

from experiments.benchmarks.measuring import ROOT, module, process, show


def main() -> None:
    head, *methods = re.split(r"(?=\[\[method\]\])", (ROOT / "configs/methods.toml").read_text())
    times = []
    for chosen in (methods, *([each] for each in methods)):
        with tempfile.TemporaryDirectory() as scratch:
            config = Path(scratch, "study.toml")
            config.write_text(head + "".join(chosen))
            command = module("plusdc_jax", "study", config, "--no-progress")
            run = process(command, PLUSDC_CACHE="off")
        if run.failed:
            raise SystemExit("A study failed.")
        times.append(run.seconds)
    together, apart = times[0], sum(times[1:])
    row = {"one study, s": together, "four studies, s": apart, "ratio": together / apart}
    show("Four methods", [row])


if __name__ == "__main__":
    main()

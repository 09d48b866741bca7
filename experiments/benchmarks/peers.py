"""plusdc-jax beside its peers, each at the loosest tolerance that is within 1e-6 of the MLE."""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import sparse

import plusdc_jax as pdc
from experiments import tennis
from experiments.benchmarks.measuring import ROOT, module, process, show
from plusdc_jax.aliases import Keywords

PACKAGES = ["arena-rank", "choix", "evalica", "scikit-learn"]
COXPH_ITEMS = 200
"""Past this, its dense design takes minutes a fit."""


def problems(folder: Path) -> Iterator[tuple[str, pdc.Comparisons]]:
    matches = tennis.comparisons(tennis.prepare(folder / "atp"), tennis.PAPERS)
    yield "tennis, 4 bases", matches
    yield "tennis", matches.with_terms([])
    battles = pdc.read_matches(
        folder / "llmfao" / "battles.csv",
        items=("model_a", "model_b"),
        winner="winner",
        draws="drop",
        sides={"chars": ("chars_a", "chars_b")},
        covariates="log1p(chars)",
    )
    yield "battles, length", battles
    yield "battles", battles.with_terms([])
    columns: Keywords = {"comparison": "race_id", "item": "horse_id", "rank": "result"}
    yield "horses", pdc.read_rankings(folder / "hkracing" / "prepared.csv", ties="first", **columns)
    yield (
        "NURHM 200, 3 covariates",
        pdc.read_rankings(pdc.studies.simulate(n=200)[0], covariates="x1 + x2 + x3"),
    )


def exact_mle(data: pdc.Comparisons) -> np.ndarray:
    """Dense Newton steps in NumPy, which share no code with any contestant, from our estimate."""
    fit, n, slots = pdc.fit(data), data.n_items, np.arange(len(data.items))
    design = sparse.hstack(
        [sparse.csr_array((np.ones(len(slots)), (slots, data.items))), data.covariates],
        format="csr",
    )
    lengths = np.repeat(data.offsets[1:], data.sizes) - slots
    stage, starts = np.repeat(slots, lengths), np.cumsum(lengths) - lengths
    member = stage + np.arange(len(stage)) - starts[stage]
    theta = np.r_[fit.u, fit.v]
    for _ in range(3):
        odds = np.exp((design @ theta)[member])
        chances = sparse.csr_array((odds / np.add.reduceat(odds, starts)[stage], (stage, member)))
        means, expected = chances @ design, chances.sum(0)
        information = (design.T @ (design * expected[:, None]) - means.T @ means).toarray()
        information[:n, :n] += 1
        theta += np.linalg.solve(information, (1 - expected) @ design)
    return theta


def write(data: pdc.Comparisons, folder: Path) -> None:
    real = np.arange(data.sizes.max()) < data.sizes[:, None]
    items, x = np.full(real.shape, -1), np.zeros((*real.shape, data.covariates.shape[1]))
    items[real], x[real] = data.items, data.covariates
    exact = exact_mle(data)
    np.savez(folder / "problem.npz", items=items, x=x, exact=exact)
    np.savetxt(folder / "exact.txt", exact)
    pdc.Comparisons.from_padded(items, x).to_frame().to_csv(folder / "table.csv", index=False)


def commands(data: pdc.Comparisons, folder: Path, peers: Path) -> dict[str, list[object]]:
    """For each tool that can fit these data."""
    pairs, plain = data.sizes.max() == 2, not data.terms
    able = {
        "plusdc-jax": True,
        "scikit-learn": pairs,
        "arena-rank": pairs,
        "evalica": pairs and plain,
        "choix": plain,
    }
    found = {
        tool: module(
            "experiments.benchmarks.contestants",
            tool,
            folder / "problem.npz",
            python=sys.executable if tool == "plusdc-jax" else peers,
        )
        for tool in able
        if able[tool]
    }
    if shutil.which("Rscript") and data.n_items <= COXPH_ITEMS:
        found["coxph"] = [
            "Rscript",
            Path(__file__).with_name("coxph.R"),
            folder / "table.csv",
            folder / "exact.txt",
        ]
    return found


def peers_python(folder: Path, packages: list[str]) -> Path:
    """An environment of their own, since arena-rank pins another JAX."""
    python = folder.absolute() / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", *packages], check=True)
    return python


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with atp/, hkracing/ and llmfao/")
    parser.add_argument(
        "--peers", type=Path, default=ROOT / ".venv-peers", help="their environment"
    )
    parser.add_argument("--tools", nargs="*", help="only these peers")
    parser.add_argument("--only", nargs="*", help="only these data, by their names in the table")
    arguments = parser.parse_args()
    packages = [each for each in PACKAGES if each in (arguments.tools or PACKAGES)]
    peers, rows = peers_python(arguments.peers, packages), []
    for name, data in problems(arguments.data):
        if name not in (arguments.only or [name]):
            continue
        with tempfile.TemporaryDirectory() as scratch:
            write(data, Path(scratch))
            for tool, command in commands(data, Path(scratch), peers).items():
                if arguments.tools is not None and tool not in ("plusdc-jax", *arguments.tools):
                    continue
                row: dict[str, object] = {"data": name, "tool": tool}
                rows.append(row)
                if (timed := process(command, limit=600)).failed:
                    row["warm, s"] = "failed"
                    continue
                warm = json.loads(timed.output)
                whole = process([*command, warm["tol"]], PLUSDC_CACHE="off")
                ours = next(each for each in rows if each["data"] == name).get(
                    "warm, s", warm["seconds"]
                )
                row |= {
                    "error": max(warm["error"], json.loads(whole.output)["error"]),
                    "warm, s": warm["seconds"],
                    "× ours": warm["seconds"] / ours,
                }
                row |= {
                    "first call, s": json.loads(whole.output)["seconds"],
                    "process, s": whole.seconds,
                    "peak, MB": whole.megabytes,
                }
                print(row, file=sys.stderr)
    show("Single fits", rows)


if __name__ == "__main__":
    main()

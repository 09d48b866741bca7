import io
import json
import os
import subprocess
import sys

import pandas as pd
import pytest

from plusdc_jax.cli import main
from tests.support import INPUTS, assert_matches, long_table, public, reference

LONG = ["--comparison", "game", "--item", "team", "--rank", "place"]


@pytest.fixture
def plusdc(capsys, monkeypatch, tmp_path, no_compilation_cache):
    """Runs a command in a scratch folder, and returns its exit code, output and messages."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, arguments)))
        return stop.value.code, *capsys.readouterr()

    return run


def test_the_papers_horse_table(plusdc):
    columns = [
        "--comparison",
        "race_id",
        "--item",
        "horse_id",
        "--rank",
        "result",
        "--ties",
        "first",
    ]
    code, out, _ = plusdc(
        "fit",
        public("hkracing/prepared.csv"),
        *columns,
        "--covariates",
        "weight + draw + belief",
        "--json",
    )
    record = json.loads(out)
    assert (code, record["status"], record["items"], record["comparisons"]) == (
        0,
        "converged",
        2814,
        6328,
    )
    assert [round(value, 3) for value in record["v"].values()] == [-0.139, -0.187, 0.502]
    assert (max(record["u"], key=record["u"].get), round(record["u"]["564"], 3)) == ("564", 3.302)
    assert record["u_std_error"].keys() == record["u"].keys()


def test_a_preflib_file(plusdc):
    errors = json.loads(plusdc("fit", public("preflib/netflix.soc"), "--json")[1])["u_std_error"]
    assert_matches(errors, errors.values(), reference("preflib")["netflix.soc"]["u_std_error"])


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["undefeated.csv", *LONG], 3, "Never beaten by any other item: Z"),
        (["undefeated.csv", *LONG, "--prune"], 0, "Pruned 1 item"),
        (
            ["round_robin.csv", *LONG, "--covariates", "x", "--max-iterations", 1],
            4,
            "NOT CONVERGED",
        ),
        (["missing_covariate.csv", *LONG, "--covariates", "x"], 2, "line 9"),
        (["round_robin.csv"], 2, "no column 'comparison'"),
        (["absent.csv"], 2, "Cannot read"),
        ([""], 2, "Cannot read"),
        (["round_robin.csv", *LONG, "--ridge", "nan"], 2, "ridge must be"),
        (["round_robin.csv", *LONG, "--cluster", "team"], 2, "changes within"),
        (["round_robin.csv", *LONG, "--scores", "a,b"], 2, "give --pair"),
        (["round_robin.csv", "--pair", "team"], 2, "two columns"),
        (["round_robin.csv", *LONG, "--out", INPUTS / "toy.csv"], 2, "Cannot write"),
    ],
)
def test_exit_codes(plusdc, arguments, code, message):
    found, _, err = plusdc("fit", INPUTS / arguments[0], *arguments[1:])
    assert found == code
    assert message in err


def test_check(plusdc):
    code, out, _ = plusdc("check", INPUTS / "two_leagues.csv", *LONG, "--json")
    record = json.loads(out)
    assert (code, record["identifiable"], record["mle_exists"]) == (3, False, False)
    assert record["problems"][0]["groups"] == [["A", "B", "C"], ["D", "E"]]


def test_fit_then_predict_keeps_labels_as_text(plusdc, tmp_path):
    odd = ["=1+1", "[red]b\x1b[2J"]
    rows = [(*odd, "a", 1), (*odd, "a", 1), (*odd, "b", 1), (*odd, "tie", 1)]
    pd.DataFrame(rows, columns=["a", "b", "won", "n"]).to_csv("played.csv", index=False)
    pd.DataFrame([odd], columns=["p", "q"]).to_csv("next.csv", index=False)
    code, out, _ = plusdc(
        "fit", "played.csv", "--pair", "a,b", "--winner", "won", "--ranks", "--out", "fit"
    )
    assert code == 0
    assert r"[red]b\x1b[2J" in out
    assert pd.read_csv("fit/utilities.csv")["item"][0] == "'=1+1"
    table = pd.read_csv(io.StringIO(plusdc("predict", "fit", "next.csv", "--pair", "p,q")[1]))
    assert table["win_probability"].tolist() == pytest.approx([5 / 8, 3 / 8])
    assert plusdc("predict", "played.csv", "next.csv")[0] == 2


def test_select_and_cv(plusdc, tmp_path):
    long_table().to_csv("t.csv", index=False)
    models = json.loads(plusdc("select", "t.csv", "--covariates", "x1 + x2", "--json")[1])["models"]
    assert [model["covariates"] for model in models] == [["x1", "x2"], ["x1"], ["x2"], []]
    out = plusdc("cv", "t.csv", "--covariates", "x1 + x2", "--folds", 3, "--json", "--out", "cv")[1]
    ours, plain = json.loads(out)["summary"]
    assert ours["full"] > plain["full"]
    assert (tmp_path / "cv" / "cv.png").read_bytes().startswith(b"\x89PNG")


def test_a_simulated_table_fits_to_its_truth(plusdc, tmp_path):
    assert plusdc("simulate", "--design", "hsbm", "--n", 200, "--out", "t.csv")[0] == 0
    record = json.loads(plusdc("fit", "t.csv", "--covariates", "x1 + x2 + x3", "--json")[1])
    truth = json.loads((tmp_path / "t.truth.json").read_text())
    assert record["comparisons"] == 2800
    assert record["v"] == pytest.approx(truth["v"], abs=0.06)
    errors = [
        (record["u"][item] - u) / record["u_std_error"][item] for item, u in truth["u"].items()
    ]
    assert pd.Series(errors).std() == pytest.approx(1, abs=0.15)


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "plusdc_jax", "fit", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "--covariates" in done.stdout
    assert not {"jax", "numpy", "pandas"} & {line.split()[-1] for line in done.stderr.splitlines()}


@pytest.mark.parametrize("name", ["fit", "check", "predict", "select", "cv", "simulate", "study"])
def test_help_has_panels_and_an_example(plusdc, name):
    code, out, _ = plusdc(name, "--help")
    assert code == 0
    assert "\nOutput:\n" in out
    assert f"\nExample:\n  plusdc {name} " in out
    if name == "fit":
        assert all(f"\n{panel}:\n" in out for panel in ("Input", "Model", "Uncertainty"))


def test_a_mistyped_flag_is_refused_in_plain_text(plusdc):
    code, _, err = plusdc("fit", "t.csv", "--rigde", 1)
    assert code == 2
    assert err.splitlines()[-1].startswith("Error: No such option")


def test_a_small_fit_imports_little(tmp_path):
    long_table().to_csv(tmp_path / "t.csv")
    # Lazy imports do not show in -X importtime.
    script = (
        "import atexit, sys; from plusdc_jax.cli import main; "
        "atexit.register(lambda: print(*sys.modules, file=sys.stderr)); main()"
    )
    flags = ["--covariates", "x1 + x2", "--no-cache"]
    done = subprocess.run(
        [sys.executable, "-c", script, "fit", tmp_path / "t.csv", *flags],
        capture_output=True,
        text=True,
        check=True,
    )
    heavy = {f"scipy.{name}" for name in ("linalg", "optimize", "sparse", "special", "stats")}
    assert not {*heavy, "formulaic", "jax", "matplotlib"} & set(done.stderr.split())


@pytest.mark.slow
def test_a_slightly_longer_table_reuses_the_cache(tmp_path):
    def cached(count, *flags):
        long_table(count=count, v=()).to_csv(tmp_path / "t.csv")
        command = [sys.executable, "-m", "plusdc_jax", "fit", tmp_path / "t.csv", *flags]
        command += ["--method", "am"]  # By default, a fit this small compiles nothing.
        done = subprocess.run(
            command,
            env=os.environ | {"PLUSDC_CACHE": str(tmp_path / "cache")},
            capture_output=True,
            check=True,
        )
        assert not done.stderr
        return set(tmp_path.glob("cache/*"))

    assert not cached(200, "--no-cache")
    assert cached(200) == cached(215) != set()

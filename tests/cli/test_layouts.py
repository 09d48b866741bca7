"""Each layout from the command line: its reference values, and the other commands."""

import io
import json
import shlex

import numpy as np
import pandas as pd
import pytest

from plusdc_jax.cli import main
from tests.support import INPUTS, public, reference

CASES = reference("reported")["cases"]
REPORTED = INPUTS / "reported"


@pytest.fixture
def plusdc(capsys, monkeypatch, tmp_path, no_compilation_cache):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, arguments)))
        out, err = capsys.readouterr()
        assert stop.value.code == code, err
        return err if code else out

    return run


def arguments(name):
    folder, _, path = CASES[name]["file"].partition("/")
    return [INPUTS / path if folder == "inputs" else public(path), *CASES[name]["flags"].split()]


def assert_reported(out, name):
    record = json.loads(out)
    for key in CASES[name].keys() - {"file", "flags"}:
        found = {label: record[key][label] for label in CASES[name][key]}
        assert found == pytest.approx(CASES[name][key], abs=2e-6, rel=0)


@pytest.mark.parametrize("name", CASES)
def test_reported_cases(plusdc, name):
    assert_reported(plusdc("fit", *arguments(name), "--json"), name)


WEIGHTED = "--weights w --weight-kind counts"
SIDES = "--side x=x0,x1,x2 --covariates x+(1|day:item)"
LAYOUTS = {
    "codes": f"--pair b,c --winner code --covariates first {WEIGHTED} --draws davidson",
    "counts": "--pair a,b --counts r0,r1 --side x=x0,x1 --covariates x --weights w",
    "ranks": f"--rank-columns r0,r1,r2 {SIDES} {WEIGHTED} --ties exact",
    "orders": f"--order-columns a,b --unlisted below --covariates by(x0,item) {WEIGHTED}",
    "offers": f"--offered a,b,c --winner best --loser worst {SIDES} {WEIGHTED}",
    "scores": "--item model --score-columns {tasks} --best highest --covariates size:{early}",
}


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_other_commands(plusdc, layout):
    rng, count = np.random.default_rng(0), 60
    tasks = [f"t{at}" for at in range(count)]
    table = pd.DataFrame(rng.normal(size=(count, 3)), columns=["x0", "x1", "x2"])
    table[["a", "b", "c"]] = np.array([*"PQRS"])[rng.random((count, 4)).argsort(1)[:, :3]]
    table[["best", "worst"]] = np.array([*"ABC"])[rng.random((count, 3)).argsort(1)[:, :2]]
    table[["r0", "r1", "r2"]] = rng.integers(1, 9, (count, 3))
    table = table.assign(code=rng.choice([*"HDA"], count), w=table.index % 2 + 1)
    table["day"] = table.index // 10
    early = "I(" + "+".join(f"1*(task=='{task}')" for task in tasks[:12]) + ")"
    flags = LAYOUTS[layout].format(tasks=",".join(tasks), early=early).split()
    by_day = [] if layout == "scores" else ["--group", "day"]
    if layout == "scores":
        table = pd.DataFrame(rng.normal(size=(6, count)), columns=tasks)
        table = table.assign(model=[*"PQRSTU"], size=range(6))
    table.to_csv("t.csv", index=False)
    plusdc("check", "t.csv", *flags)
    plusdc("select", "t.csv", *flags)
    plusdc("cv", "t.csv", *flags, "--folds", 3, *by_day)
    plusdc("fit", "t.csv", *flags, "--out", "saved")
    table.drop(columns=["code", "best", "worst"], errors="ignore").to_csv("new.csv", index=False)
    predicted = pd.read_csv(io.StringIO(plusdc("predict", "saved", "new.csv")))
    sizes = predicted.groupby("comparison").size()
    size = {"codes": 2, "counts": 2, "orders": 4, "scores": 6}.get(layout, 3)
    assert sizes.tolist() == [size] * count


@pytest.mark.parametrize("name", ["win_matrix", "wide_ranks", "tricot", "score_table"])
def test_any_fit_predicts_from_a_long_table(plusdc, tmp_path, name):
    plusdc("fit", *arguments(name), "--out", "saved")
    (a, first), (b, second), *_ = CASES[name]["u"].items()
    item = "model" if name == "score_table" else "item"
    (tmp_path / "new.csv").write_text(f"comparison,{item}\n1,{a}\n1,{b}\n")
    chances = pd.read_csv(io.StringIO(plusdc("predict", "saved", "new.csv")))["win_probability"]
    assert chances[0] == pytest.approx(1 / (1 + np.exp(second - first)), abs=1e-5)


def test_several_files_and_standard_input(plusdc, monkeypatch):
    file, *flags = arguments("chess")
    table = pd.read_csv(file)
    table[:2].to_csv("a.csv", index=False, sep=";")
    table[2:4].rename(columns=str.upper).iloc[:, ::-1].to_json("b.json")
    rest = table[4:].assign(note="x").to_csv(index=False).encode()
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(rest)))
    assert_reported(plusdc("fit", "a.csv", "b.json", "-", *flags, "--json"), "chess")
    assert "given twice" in plusdc("fit", "a.csv", "a.csv", *flags, code=2)


@pytest.mark.parametrize(
    "name",
    "chess football_ftr first_won_flag win_counts win_matrix fractional short_unused_tail "
    "wide_ranks tricot score_table gap_times doubles arena_nested counts_weighted".split(),
)
def test_the_command_that_is_offered_works(plusdc, name):
    message = plusdc("fit", arguments(name)[0], code=2)
    assert "Its columns are" in message
    _, *offered = shlex.split(message.splitlines()[-1])
    assert " ".join(offered[2:]) in CASES[name]["flags"]
    plusdc(*offered)


@pytest.mark.parametrize(
    ("file", "flags", "message"),
    [
        ("self_match", "--pair model_a,model_b --winner winner", "line 4: 'Ash' stands twice"),
        ("self_match", "--pair model_a,model_b --winner winner", "--repeats drop"),
        ("first_won_flag", "--pair a,b --winner a_won", "--outcomes 1,0"),
        ("football_ftr", "--pair AwayTeam,HomeTeam --winner FTR", "could mean either"),
        ("win_matrix", "--matrix --covariates x", "--covariates does not apply"),
        ("wide_ranks", "--rank-columns Apple,Pear --winner who", "does not apply"),
        ("score_table", "--item model --score-columns t1,t2", "needs best"),
        ("unranked_marks", "--comparison race --item runner --rank pos", "--unranked"),
    ],
)
def test_refusals(plusdc, file, flags, message):
    assert message in plusdc("fit", REPORTED / f"{file}.csv", *flags.split(), code=2)

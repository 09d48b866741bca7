"""The manual's examples run. `python`, `sh` and `toml` blocks are run; `console` ones are not.

A `text` block that follows one shows its output, in which `...` stands for anything. Pages that
compile are not held to theirs, since a trained score's last digits vary with the processor.
"""

import re
import shlex
import shutil
import tomllib

import pytest

import plusdc_jax as pdc
from plusdc_jax.cli import main
from plusdc_jax.studies.drawing.cells import cells
from plusdc_jax.studies.spec.config import as_study
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMPILING = {"scores", "studies", "comparing", "jax", "networks", "sharpness"}


def blocks(page):
    block = r"((?:(?!```).*\n)*)```"
    return re.findall(
        rf"^```(python|sh|toml)\n{block}(?:\n\n```text\n{block})?", page.read_text(), re.M
    )


@pytest.mark.filterwarnings("ignore::plusdc_jax.DataWarning")
@pytest.mark.usefixtures("no_compilation_cache")
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.stem in COMPILING))
        for page in filter(blocks, PAGES)
    ],
)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "manual"}
    for language, code, shown in blocks(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "toml":
            assert cells(as_study(tomllib.loads(code)))
        for line in code.replace("\\\n", "").splitlines() if language == "sh" else ():
            with pytest.raises(SystemExit) as stop:
                main(shlex.split(line)[1:])
            assert stop.value.code == 0, line
        printed = " ".join(capsys.readouterr().out.split())
        if page.stem not in COMPILING:
            parts = (re.escape(" ".join(part.split())) for part in shown.split("..."))
            assert re.search(".*".join(parts), printed), f"{shown}\nis not in\n{printed}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_table_is_wider_than_ten_columns(page):
    rules = re.findall(r"^\|[-:| ]+\|$", page.read_text(), re.M)
    assert max((rule.count("|") - 1 for rule in rules), default=0) <= 10


def test_the_readme_lists_every_page():
    linked = set(re.findall(r"^\| \[.*?\]\(docs/(.*?)\)", PAGES[0].read_text(), re.M))
    assert linked == {page.name for page in PAGES[1:]}


def test_every_public_name_is_in_the_reference():
    listed = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "reference.md").read_text()))
    for module in (pdc, pdc.core, pdc.diagnostics, pdc.plots, pdc.studies):
        assert set(module.__all__) <= listed

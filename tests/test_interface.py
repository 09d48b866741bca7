"""Every public name, argument, attribute and flag of release 1 is still there.

interface_1.json was listed from that release, and is never regenerated.
"""

import inspect
import json
from pathlib import Path

import numpy as np
import pytest

import plusdc_jax as pdc
from tests.interface import arguments, find, flags
from tests.support import long_table

RELEASED = json.loads(Path(__file__).with_name("interface_1.json").read_text())
# With no rule named, the readers still use Efron's.
_READERS = {"read_rankings", "read_preflib", "from_padded", "from_orderings"}


def assert_accepts(function, released):
    now = [each for each in arguments(function) if each != "self"]
    if function.__name__ in _READERS and ".core." not in function.__module__:
        released = [each.replace("ties='efron'", "ties=None") for each in released]
    positional = [each for each in released if not each.startswith(("k:", "**"))]
    assert len(now) >= len(positional)
    for before, after in zip(positional, now, strict=False):
        assert before in (after, after.partition("=")[0])  # It may have gained a default.
    rest = {each.removeprefix("k:") for each in now[len(positional) :]}
    keywords = {each.removeprefix("k:") for each in released[len(positional) :]}
    assert keywords <= rest
    assert all("=" in each or each.startswith("*") for each in rest - keywords)


@pytest.fixture(scope="module")
def returned():
    """What the package hands back. Classes that callers build themselves are not here."""
    data = pdc.read_rankings(long_table(), covariates="x1 + x2")
    fit = pdc.fit(data)
    report = pdc.check(pdc.Comparisons.from_orderings([["a", "b"], ["a", "b"]]))
    return {
        "Comparisons": data,
        "Fit": fit,
        "Fit.bootstrap": fit.bootstrap(2),
        "Fit.wald_test": fit.wald_test(),
        "NoMLEError": pdc.NoMLEError(report),
        "cross_validate": pdc.cross_validate(data, 2),
        "decompose": pdc.decompose(fit, np.arange(data.n_items)[:, None]),
        "diagnostics.BrokenGraph": pdc.diagnostics.broken_graph(data),
        "diagnostics.Problem": report.problems[0],
        "diagnostics.Report": report,
        "fit_batch": pdc.fit_batch([data]),
        "select": pdc.select(data),
    }


@pytest.mark.parametrize("name", RELEASED["names"])
def test_names_and_arguments(name):
    found = find(name)
    if (released := RELEASED["names"][name]) is not None:
        assert_accepts(found, released)


@pytest.mark.parametrize("name", RELEASED["members"])
def test_members(name, returned):
    owner = returned[name] if name in returned else find(name)
    fields = inspect.get_annotations(owner) if isinstance(owner, type) else ()
    for member, released in RELEASED["members"][name].items():
        if member not in fields:
            found = getattr(owner, member)
            if released is not None:
                assert_accepts(found, released)


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_flags(command):
    now, released = flags(), RELEASED["flags"][command]
    assert {flag: now.get(f"{command} {flag}".strip()) for flag in released} == released

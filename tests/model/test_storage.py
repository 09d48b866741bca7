import io
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import plusdc_jax as pdc
from tests.support import long_table

STORED = Path(__file__).parents[1] / "stored"
TABLE = long_table().assign(kind=lambda table: np.array(["clay", "grass"])[table.index % 2])
FORMULA = "bs(x1, df=4) + poly(x2, 2) + scale(x2):by(x1, kind)"


@pytest.fixture(scope="module")
def fit():
    data = pdc.read_rankings(TABLE, covariates=FORMULA)
    return pdc.fit(data, ridge=0.5, cluster=np.arange(200) % 20, correct_bias=True, level=0.9)


def rewritten(path, **changes):
    arrays = dict(np.load(path))
    facts = json.loads(arrays["facts"].tobytes()) | changes
    np.savez(
        buffer := io.BytesIO(),
        **arrays | {"facts": np.frombuffer(json.dumps(facts).encode(), np.uint8)},
    )
    return buffer.getvalue()


def test_a_loaded_fit_is_the_same_fit(fit, tmp_path):
    fit.save(tmp_path / "model")
    loaded = pdc.load(tmp_path / "model")
    pd.testing.assert_frame_equal(
        loaded.predict(TABLE.head(9), top=2), fit.predict(TABLE.head(9), top=2), check_exact=True
    )
    assert str(loaded) == str(fit)
    assert [path.name for path in tmp_path.iterdir()] == ["model"]


@pytest.mark.parametrize("name", sorted(path.stem for path in STORED.glob("fit-*.npz")))
def test_each_version_still_opens(name):
    loaded = pdc.load(STORED / f"{name}.npz")
    table = pd.read_csv(STORED / f"{name}-predictions.csv")
    np.testing.assert_allclose(loaded.predict(table)["score"], table["score"], atol=1e-12)
    pd.testing.assert_frame_equal(
        loaded.coefficients, pd.read_csv(STORED / f"{name}-coefficients.csv", index_col=0)
    )


def test_a_failed_save_keeps_the_old_file(fit, tmp_path, monkeypatch):
    def full_disk(file, **_):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    (tmp_path / "model").write_bytes(b"old")
    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(pdc.InputError, match="No space"):
        fit.save(tmp_path / "model")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_cut_off_and_foreign_files(tmp_path):
    whole = (STORED / "fit-1.npz").read_bytes()
    np.savez(foreign := io.BytesIO(), facts=np.array([{}]))
    flipped = whole[:-3000] + bytes([whole[-3000] ^ 1]) + whole[-2999:]
    for content in (b"", whole[:100], whole[:-5], flipped, pickle.dumps({}), foreign.getvalue()):
        (tmp_path / "bad").write_bytes(content)
        with pytest.raises(pdc.InputError, match="not a saved fit"):
            pdc.load(tmp_path / "bad")
    (tmp_path / "bad").write_bytes(rewritten(STORED / "fit-1.npz", version=99))
    with pytest.raises(pdc.InputError, match="Upgrade"):
        pdc.load(tmp_path / "bad")


def test_a_saved_formula_is_vetted_like_any_other(tmp_path):
    formula = json.loads(np.load(STORED / "fit-1.npz")["facts"].tobytes())["formula"]
    formula["text"] = f"open({str(tmp_path / 'written')!r}, 'w')"
    (tmp_path / "bad").write_bytes(rewritten(STORED / "fit-1.npz", formula=formula))
    with pytest.raises(pdc.InputError, match="cannot call 'open'"):
        pdc.load(tmp_path / "bad").predict(STORED / "fit-1-predictions.csv")
    assert not (tmp_path / "written").exists()

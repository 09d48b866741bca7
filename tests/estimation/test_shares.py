import numpy as np
import pandas as pd
import pytest

import plusdc_jax as pdc


def test_shares_of_one_result_are_resampled_together_or_noted():
    share = np.random.default_rng(0).uniform(0.5, 0.7, 100)
    table = pd.DataFrame({"a": "x", "b": "y", "p": share, "q": 1 - share, "row": range(100)})
    with pytest.warns(pdc.DataWarning, match="two observations"):
        data = pdc.read_matches(table, items=("a", "b"), counts=("p", "q"), weight_kind="sampling")
    with pytest.raises(pdc.InputError, match="shares of one"):
        pdc.fit(data).bootstrap(10)
    assert any("two shares" in note for note in pdc.fit(data).bootstrap(3, kind="resample").notes)
    found = pdc.fit(data, cluster="row").bootstrap(100, kind="resample")
    error = share.std() / 10 / (share.mean() * (1 - share.mean())) / 2
    assert found.std_error.u[0] == pytest.approx(error, rel=0.25)
    assert not any("two shares" in note for note in found.notes)

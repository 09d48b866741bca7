import io

import numpy as np

import plusdc_jax as pdc
from tests.support import long_table


def test_the_figures_show_the_tables_numbers():
    table = long_table().replace("team 1", r"$\undefined$")
    fit = pdc.fit(pdc.read_rankings(table, covariates="x1 + x2"))

    figure = pdc.plots.leaderboard(fit)
    figure.savefig(io.BytesIO())
    spans = np.array(figure.axes[0].collections[0].get_segments())[:, :, 0]
    np.testing.assert_allclose(spans, fit.utilities[["lower", "upper"]])

    axes = pdc.plots.effect(fit, "x1").axes[0]
    np.testing.assert_allclose(axes.lines[-1].get_ydata(), fit.curve("x1")["effect"])
    assert axes.collections[0].get_paths()[0].vertices[:, 1].max() == fit.curve("x1")["upper"].max()

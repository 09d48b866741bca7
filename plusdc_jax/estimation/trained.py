"""Training from the host: its checks, its progress and its curves."""

import contextlib
import itertools

import numpy as np
import pandas as pd

from plusdc_jax.core.composition import Composition
from plusdc_jax.core.solvers.guides import ABSORBED, unexplained
from plusdc_jax.core.solvers.learning import Maximum, trained_maximum
from plusdc_jax.core.solvers.newton import Mode
from plusdc_jax.core.solvers.training import Record
from plusdc_jax.diagnostics.checking import check
from plusdc_jax.errors import DivergedError, InputError, NoMLEError, listed
from plusdc_jax.estimation.models import Model
from plusdc_jax.estimation.objectives import objective_of, padded_alike
from plusdc_jax.estimation.score_setup import score_values
from plusdc_jax.runtime.parallel import settings
from plusdc_jax.runtime.progress import tracked


def train(
    model: Model, whole: Composition, starts: np.ndarray, maximum: Maximum
) -> tuple[Composition, Mode, pd.DataFrame]:
    """Data of like size are padded alike, so that folds and bootstraps share one program."""
    assert model.score is not None
    assert model.options.score is not None
    require_linear_terms(model, starts)
    score_values(model.options.score, model.score.unflatten(starts[0]), whole.covariates)
    objective, records = objective_of(model, starts), list[Record]()
    ((_, (padded,)),), trainer = padded_alike([objective], 4), objective.trainer
    assert trainer is not None
    most = int(trainer.most_epochs(len(model.data))) * len(starts)
    with settings(), contextlib.closing(tracked(itertools.count(), most, "Epochs")) as ticks:

        def watch(record: Record) -> None:
            records.append(record)
            next(ticks)

        names = bool(model.open_names)
        whole, mode = trained_maximum(
            whole, padded.model, starts, objective.held, trainer, maximum, names, watch
        )
    if np.isnan(mode.log_likelihood):
        raise DivergedError(
            f"Training diverged: by epoch {records[-1].epoch} the mean log-likelihood had gone "
            f"from {records[0].training:.4g} to {records[-1].training:.4g}. Lower the learning "
            "rate, as with optimizer=optax.adam(0.001). For a score of your own, standardise the "
            "covariates too, and see that its gradient is finite."
        )
    table = pd.DataFrame(np.array(records, float), columns=Record._fields)
    table.insert(0, "start", (table["epoch"] == 0).cumsum())
    return whole, mode, table.astype({"epoch": int, "steps": int})


def require_linear_terms(model: Model, starts: np.ndarray) -> None:
    """Refuse those of a network that the map, or the utilities, could stand in for."""
    options, data = model.options, model.data
    if not (network := options.network) or not network.linear:
        return
    assert model.score is not None
    names = [data.covariate_names[at] for at in network.linear]
    x, terms = data.covariates[:, network.linear], {name: [name] for name in names}
    report = check(
        data.replace(covariates=x, terms=terms | {t: [] for t, c in data.terms.items() if not c}),
        ridge=options.ridge,
        ridge_v=options.ridge_v,
        utilities=options.utilities,
    )
    if not report.mle_exists:
        raise NoMLEError(report)
    shares = unexplained(model.whole, model.score.unflatten(starts[0]))
    if absorbed := list(itertools.compress(names, shares < ABSORBED)):
        raise InputError(
            f"The network can absorb the linear term {listed(map(repr, absorbed))}: its own "
            f"covariates explain over {1 - ABSORBED:.0%} of that, so no coefficient can be told "
            "from the map. Leave the term out of linear, or make the covariates that it follows "
            "linear too."
        )

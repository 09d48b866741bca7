"""The sds and the δ that a method estimates, beside their true values."""

import math
from collections import OrderedDict

import numpy as np

from plusdc_jax.studies.drawing.cells import Cell
from plusdc_jax.studies.drawing.parts import number_in
from plusdc_jax.studies.spec.methods import Setting
from plusdc_jax.studies.spec.study import Study
from plusdc_jax.studies.spec.truth import Distribution, Truth
from plusdc_jax.studies.summary.measures import Outcome


def _true_scales(truth: Truth, cell: Cell) -> dict[str, float]:
    """By their names among the measures."""
    scales = {f"sd_{name}": number_in(facts["sd"], cell) for name, facts in truth.sets.items()}
    scales |= {
        f"log_delta{size}": math.log(number_in(each, cell)) for size, each in truth.delta.items()
    }
    scales |= {"sd_judge": number_in(truth.judges["sd"], cell)} if truth.judges else {}
    factors = [1.0, *(number_in(each, cell) for each in truth.sharpness)]
    for place in range(2, cell.shape.size + 1):
        scales[f"log_sharpness{place}"] = math.log(factors[min(place, len(factors)) - 1])
    if isinstance(truth.u, Distribution) and truth.u.kind in ("normal", "uniform"):
        scales["sd_utilities"] = number_in(truth.u.scale, cell) / (
            1 if truth.u.kind == "normal" else 3**0.5
        )
    return scales | {"drift": number_in(truth.drift, cell)}


def scale_names(study: Study, cell: Cell, setting: Setting) -> list[str]:
    """Of each sd and δ that a method estimates."""
    method, options, truth = setting.method, setting.options, study.truth
    sets = ["utilities"] * (options.utilities == "random") + [*truth.sets] * method.sets
    sets += ["judge"] * method.has_judges
    names = [f"sd_{name}" for name in sets if name not in options.sd]
    names += [f"log_sharpness{place}" for place in range(2, method.stages + 1)]
    names += ["drift"] * isinstance(options.drift, str)
    return names + [f"log_delta{size}" for size in truth.delta if method.ties == "davidson"]


def with_scales(study: Study, cell: Cell, setting: Setting, outcome: Outcome) -> Outcome:
    """With the estimate and the bias of each among its errors."""
    known, missing = (
        _true_scales(study.truth, cell),
        np.full(np.shape(outcome.estimates.status), np.nan),
    )
    if len(study.truth.sharpness) >= setting.method.stages:  # Its last factor stands for several.
        known.pop(f"log_sharpness{setting.method.stages}", None)
    errors = {
        f"{name}_{kind}": np.asarray(outcome.scales.get(name, missing)) - base
        for name in sorted(scale_names(study, cell, setting))
        for kind, base in (("bias", known.get(name, np.nan)), ("estimate", 0))
    }
    logs = [np.zeros(missing.shape)]
    for place in range(2, cell.shape.size + 1):
        logs.append(np.asarray(outcome.scales.get(f"log_sharpness{place}", logs[-1])))
    factors = np.exp(np.stack(logs, -1).clip(-50, 50))
    return outcome._replace(errors=OrderedDict(outcome.errors) | errors, scales={}, factors=factors)

"""The cells of the table of operations that are refused, or that come with a caveat."""

from typing import Literal, NamedTuple

from plusdc_jax.data.ties import FEW


class Rule(NamedTuple):
    """An exception to "supported, with nothing to add", for each of some operations and kinds."""

    verdict: Literal["refused", "no option", "warns", "notes"]
    """One that "notes" leaves its text in the result's `notes`. One that "warns" does both."""
    operations: str
    kinds: str
    text: str

    def covers(self, operation: str, kind: str) -> bool:
        return operation in self.operations.split(", ") and kind in self.kinds.split(", ")


_STATE = "State their kind with weight_kind= (--weight-kind counts|sampling)."
_BY_ROW = "fit with a column that numbers the rows as the cluster (cluster=, --cluster)"
_DRAWN = "parametric, bootstrap bias"
_RANDOM = "random, sets, drift"
_ONE_PENALTY = "Firth's penalty takes the place of a prior or a ridge. Use one or the other."
_CONCAVE = (
    "Firth's penalty does not go with sharpness. To keep the estimates finite, use "
    'utilities="random" (--utilities random).'
)

RULES = (
    Rule(
        "refused",
        "errors, sandwich, contrast, ranks, quasi",
        "trained",
        "Standard errors need a maximum, which an optimiser that stops early does not reach. Use "
        "Fit.bootstrap, or the built-in network().",
    ),
    Rule(
        "notes",
        "errors",
        "network",
        "The errors of utilities and linear terms allow for the learned map. The map's own curves "
        "have no bands, and uncertain forecasts hold its hidden layers fixed.",
    ),
    Rule(
        "refused",
        "analytic bias, bootstrap bias, Wald test, ratio test",
        "nonlinear, trained, network",
        "Tests of terms and bias corrections hold for linear scores only. Use Fit.bootstrap.",
    ),
    Rule(
        "refused",
        "with Firth",
        "nonlinear, trained, network",
        "Firth's penalty is for linear scores. To keep the estimates finite, use "
        'utilities="random" and ridge_v.',
    ),
    Rule("refused", "with Firth", f"{_RANDOM}, ridge", _ONE_PENALTY),
    Rule("refused", "with random, with drift", "Firth", _ONE_PENALTY),
    Rule("refused", "with Firth", "sharpness", _CONCAVE),
    Rule("refused", "with sharpness", "Firth", _CONCAVE),
    Rule(
        "refused",
        "with sharpness",
        "exact",
        "An exact tie stands for several places, which would each have their own sharpness. Leave "
        'out stage(K), or use ties="efron" or "davidson" (--ties).',
    ),
    Rule(
        "refused",
        "analytic bias",
        "sharpness",
        'The analytic bias does not allow for sharpness. Use correct_bias="bootstrap" '
        "(--bootstrap-bias).",
    ),
    Rule(
        "notes",
        "errors",
        "sharpness",
        "Scores are on the scale of a choice whose sharpness is 1: the first place, with the other "
        "terms of sharpness at zero. Contrasts and Elo ratings give the chances of such a choice.",
    ),
    Rule(
        "refused",
        "with Firth",
        "exact",
        "Firth's penalty needs an information that does not vanish with the outcome, as under "
        'exact ties it may. Use utilities="random" (--utilities random).',
    ),
    Rule(
        "refused",
        "with drift",
        "no utilities",
        "Utilities that drift are random. Leave out utilities= (--utilities).",
    ),
    Rule(
        "refused",
        "contrast, ranks, quasi",
        "no utilities",
        'This fit has no utilities to compare. Use predict, or fit with utilities="random".',
    ),
    Rule(
        "refused",
        "analytic bias, bootstrap bias",
        f"{_RANDOM}, Firth",
        "The corrections are for the bias of the plain maximum, and do not hold under a prior or "
        "Firth's penalty. Leave the correction out.",
    ),
    Rule(
        "refused",
        "analytic bias",
        "teams",
        "The analytic bias takes the utilities' errors as independent, and teammates' are not. Use "
        'correct_bias="bootstrap" (--bootstrap-bias).',
    ),
    Rule(
        "refused",
        "ratio test",
        f"{_RANDOM}, Firth",
        "At a penalised maximum the likelihood ratio is not chi-square. Use wald_test, or compare "
        "models with select or cross_validate.",
    ),
    Rule(
        "refused",
        "influence",
        "Firth",
        "Influence does not allow for Firth's penalty. Use Fit.bootstrap.",
    ),
    Rule(
        "notes",
        "criteria",
        "Firth",
        "Estimates maximise the likelihood with Firth's penalty. The log-likelihood, AIC and BIC "
        "leave it out.",
    ),
    Rule(
        "notes",
        "criteria, select",
        _RANDOM,
        "AIC and BIC integrate the random effects out, and count each estimated sd in their place.",
    ),
    Rule(
        "notes",
        "errors, parametric, resample",
        _RANDOM,
        "Errors and bootstraps take the sds as known.",
    ),
    Rule(
        "refused",
        _DRAWN,
        "draws, ties",
        f"Over {FEW:.0%} of these results are ties, and the rule for them is not a model that can "
        "be sampled, so the parametric bootstrap would draw from another. Use Fit.bootstrap(kind="
        '"resample"), or for the bias the analytic way (correct_bias=True, --correct-bias); or fit '
        "Davidson's model, which can be sampled.",
    ),
    Rule(
        "refused",
        _DRAWN,
        "clusters",
        "The parametric bootstrap draws each comparison on its own, and this fit has clusters. "
        'Use Fit.bootstrap(kind="resample"), which draws whole clusters.',
    ),
    Rule(
        "refused",
        f"{_DRAWN}, resample, cv, assess",
        "fractional counts",
        "These counts are not whole numbers, so they cannot be drawn or dealt one by one. If "
        'each row is one observation, read them with weight_kind="sampling" (--weight-kind); '
        "for a matrix, list its pairs and use --counts.",
    ),
    Rule(
        "refused",
        "ratio test",
        "sampling, shares, robust, clusters, ridge",
        "The likelihood ratio is chi-square only with no ridge, on independent comparisons "
        "without sampling weights. Use wald_test or the bootstrap.",
    ),
    Rule(
        "refused",
        "influence",
        "trained, network",
        "Influence needs a maximum, which an optimiser that stops early does not reach. Fit the "
        "score without one, or use Fit.bootstrap.",
    ),
    Rule(
        "no option",
        "select",
        "robust, clusters, ridge, nonlinear, trained, network, Firth",
        "AIC and BIC rank linear fits of independent comparisons with no penalty. Compare other "
        "models with cross_validate.",
    ),
    Rule(
        "no option",
        "batch",
        "robust, clusters",
        "A batch has no robust errors, and clusters do not change its estimates.",
    ),
    Rule(
        "warns",
        "criteria",
        "ridge",
        "AIC and BIC ignore the ridge: they count every parameter in full. Count "
        "effective_parameters instead, or compare ridges with cross_validate.",
    ),
    Rule(
        "warns",
        "criteria",
        "trained, network",
        "AIC and BIC ignore early stopping: they count every parameter in full. Compare such "
        "scores with cross_validate.",
    ),
    Rule(
        "notes",
        "criteria, select",
        "sampling, clusters",
        "AIC and BIC take the comparisons as independent and equally informative, so with "
        "sampling weights or clusters they favour large models. cross_validate does not.",
    ),
    Rule(
        "warns",
        "sample",
        "draws, ties",
        "The fitted results have many ties, but the rule for them is not a model that can be "
        "sampled: these rankings have none.",
    ),
    Rule(
        "warns",
        "contrast, ranks",
        "slopes by item",
        "The formula gives items their own slopes, so utilities compare them only where those "
        "covariates are zero. Centre the covariates, or use predict for other values.",
    ),
    Rule(
        "warns",
        "sandwich",
        "whole weights",
        "The sandwich took the weights as sampling weights: each row is one observation. If they "
        f"are counts, its errors are wrong. {_STATE}",
    ),
    Rule(
        "warns",
        "ratio test",
        "whole weights, other weights",
        f"The likelihood ratio took the weights as counts. {_STATE}",
    ),
    Rule(
        "notes",
        "errors",
        "sampling",
        "The weights are sampling weights, scaled to a mean of one, so errors are the sandwich's.",
    ),
    Rule(
        "notes",
        "errors, criteria, select",
        "whole weights, other weights",
        f"Plain standard errors, AIC and BIC take the weights as counts. {_STATE}",
    ),
    Rule(
        "notes",
        "sandwich",
        "other weights",
        f"The sandwich took the weights as sampling weights. {_STATE}",
    ),
    Rule(
        "notes",
        f"analytic bias, {_DRAWN}, resample, cv",
        "whole weights",
        f"Folds, bootstraps and the bias take these weights as counts, being whole. {_STATE}",
    ),
    Rule(
        "notes",
        f"analytic bias, {_DRAWN}, resample, cv",
        "other weights",
        f"Folds, bootstraps and the bias take these weights as sampling weights. {_STATE}",
    ),
    Rule(
        "notes",
        _DRAWN,
        "few ties",
        f"The parametric bootstrap drew no ties, which are at most {FEW:.0%} of these results.",
    ),
    Rule(
        "notes",
        "resample",
        "ridge",
        "Resamples centre on the shrunk estimate, so their bias leaves out the ridge's pull. The "
        "parametric bootstrap includes it.",
    ),
    Rule(
        "notes",
        "analytic bias",
        "clusters",
        "The bias is that of independent comparisons. Dependence within clusters may add to it, "
        'which Fit.bootstrap(kind="resample").bias shows.',
    ),
    Rule(
        "refused",
        _DRAWN,
        "shares",
        "The parametric bootstrap draws whole wins, which vary more than shares of one do. "
        f'Instead {_BY_ROW}, and use Fit.bootstrap(kind="resample").',
    ),
    Rule(
        "notes",
        "errors, sandwich, resample",
        "shares",
        "The two shares of a row are taken as independent, which makes the errors too large. To "
        f"keep them together, {_BY_ROW}.",
    ),
)

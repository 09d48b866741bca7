"""The operations that are refused for some kind of data or fit, or that come with a caveat."""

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


DRIFTING = (
    "Drift is a random walk of the utilities, so they must be random. Leave out utilities= "
    "(--utilities)."
)
_STATE = "State their kind with weight_kind= (--weight-kind counts|sampling)."
_BY_ROW = "fit with a column that numbers the rows as the cluster (cluster=, --cluster)"
_DRAWN = "parametric, bootstrap bias"
_RANDOM = "random, sets, drift"
_ONE_PENALTY = (
    "Firth's penalty keeps the estimates finite, and so does a prior or a ridge. Use only one of "
    "the two."
)
_CONCAVE = (
    "Firth's penalty does not go with sharpness. To keep the estimates finite, use "
    'utilities="random" (--utilities random).'
)

RULES = (
    Rule(
        "refused",
        "errors, sandwich, contrast, ranks, quasi",
        "trained",
        "This score's training stops early, before the likelihood's maximum, so the usual "
        "standard errors do not hold. Use Fit.bootstrap, or the built-in network(), which has "
        "errors of its own.",
    ),
    Rule(
        "notes",
        "errors",
        "network",
        "The errors of the utilities and of the linear terms allow for the network's having "
        "been learned. The learned curves have no bands. Forecasts with uncertain=True take the "
        "network's hidden layers as known.",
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
        "An exact tie covers several places, and stage(K) would give each of them a different "
        'sharpness. Leave out stage(K), or use ties="efron" or "davidson" (--ties).',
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
        "Under exact ties a ranking may tell nothing, as when all its items are tied, and "
        "Firth's penalty cannot allow for that. To keep the estimates finite, use "
        'utilities="random" (--utilities random).',
    ),
    Rule(
        "refused",
        "with drift",
        "no utilities",
        DRIFTING,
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
        "A prior or Firth's penalty already shrinks the estimates, and the bias corrections "
        "hold only for a fit with neither. Leave the correction out.",
    ),
    Rule(
        "refused",
        "analytic bias",
        "teams",
        "The formula for the bias assumes that the errors of different utilities are "
        'independent. Those of teammates are not. Use correct_bias="bootstrap" '
        "(--bootstrap-bias).",
    ),
    Rule(
        "refused",
        "ratio test",
        f"{_RANDOM}, Firth",
        "Under a prior or Firth's penalty, the likelihood ratio does not follow the chi-square "
        "distribution that its p-value needs. Use wald_test, or compare models with select or "
        "cross_validate.",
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
        "The estimates maximise the likelihood with Firth's penalty. The log-likelihood, AIC "
        "and BIC are reported without that penalty.",
    ),
    Rule(
        "notes",
        "criteria, select",
        _RANDOM,
        "AIC and BIC average over the random effects. They count each estimated sd as a "
        "parameter, and not the effects themselves.",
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
        f"Over {FEW:.0%} of these results are ties. The parametric bootstrap must simulate new "
        "results, and a rule for ties does not say how often they occur. Fit Davidson's model, "
        'which does; or use Fit.bootstrap(kind="resample"); or, for the bias, use '
        "correct_bias=True (--correct-bias).",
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
        "The likelihood-ratio test assumes independent comparisons that follow the model, with "
        "no ridge and no sampling weights. Use wald_test or Fit.bootstrap.",
    ),
    Rule(
        "refused",
        "influence",
        "trained, network",
        "Influence is measured at the likelihood's maximum, and this score's training stops "
        "before it. Fit the score without an optimiser, or use Fit.bootstrap.",
    ),
    Rule(
        "no option",
        "select",
        "robust, clusters, ridge, nonlinear, trained, network, Firth",
        "select ranks models by AIC or BIC, which suit only linear scores, independent "
        "comparisons and fits with no penalty. Compare other models with cross_validate.",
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
        "The fitted data have many ties, but these sampled rankings have none. A rule for ties "
        "does not say how often they occur; Davidson's model does.",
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
        "The robust errors took the weights as sampling weights: each row is one observation. If "
        f"they are counts, those errors are wrong. {_STATE}",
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
        "The weights are sampling weights, scaled to a mean of one, so the standard errors are "
        "robust (sandwich) ones.",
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
        f"The robust errors took the weights as sampling weights. {_STATE}",
    ),
    Rule(
        "notes",
        f"analytic bias, {_DRAWN}, resample, cv",
        "whole weights",
        "These weights are whole numbers, so folds, bootstraps and the bias take them as counts. "
        + _STATE,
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
        "Resampling shows how much the estimate varies, but not how far the ridge has pulled it "
        "toward zero. The parametric bootstrap shows both.",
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

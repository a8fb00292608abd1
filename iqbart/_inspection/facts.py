"""What was fitted and how, in a line for each subject. They head the summary."""

from __future__ import annotations

import numpy as np

from iqbart._common.text import many
from iqbart._fitted import Fitted
from iqbart._model.tree_shapes import leaves_per_tree


def _describe_response(fit: Fitted) -> str:
    response = fit.posterior.response
    support = response.support
    if len(support.values):
        text = f"discrete, with {len(support.values)} values from {support.lower:g} to {support.upper:g}"
    elif support.step:
        text = f"discrete, in steps of {support.step / support.per_unit:g}"
    else:
        text = "continuous"
    if len(support.atoms):
        text += f", with a point mass at {' and at '.join(f'{atom:g}' for atom in support.atoms)}"
    if not support.is_plain:
        text += " (discrete=False ignores ties)"
    if response.bend:
        text += "; fitted on a log-like scale and reported on its own (transform=False prevents that)"
    return text


def _describe_rate(fit: Fitted) -> str:
    options = fit.options
    source = {"auto": "automatic", "cv": "cross-validated", "bootstrap": "calibrated by bootstrap"}
    local = options.adapts_rate and options.local_rate and options.fixed_tau is None
    text = f"{fit.posterior.learning_rate:.3g}{' at a typical row' * local}, "
    text += source.get(str(options.learning_rate), "as given")
    return text + f", with rate_scale={options.rate_scale:g}" * (options.rate_scale != 1)


def facts(fit: Fitted) -> dict[str, str]:
    training, options = fit.training, fit.options
    rows = f"{fit.nobs:,} used"
    if (training.weights != 1).any():
        rows += f", of total weight {training.weights.sum():,.6g}"
    for number, what in [
        (training.n_missing_response, "dropped for a missing response"),
        (training.n_zero_weight, "dropped for zero weight"),
        (int(np.isnan(training.x).any(axis=1).sum()), "kept with a missing predictor"),
    ]:
        rows += f"; {number:,} {what}" * (number > 0)
    leaves = leaves_per_tree(fit.posterior.draws.forest.nodes["column"])
    lines = {
        "IQ-BART fit": fit.training.design.formula
        or f"{fit.response} ~ x_train ({many(len(fit.predictors), 'column')})",
        "Rows": rows,
        "Response": _describe_response(fit),
        "Trees": f"{options.ntree}{' monotone' * options.monotone}, with {leaves.mean():.1f} leaves on "
        f"average and at most {leaves.max()}",
        "Draws": f"{options.ndpost:,} from {many(options.nchain, 'chain')} (nskip={options.nskip}, "
        f"keepevery={options.keepevery}, seed={options.seed})",
        "Learning rate": _describe_rate(fit),
    }
    if options.fixed_tau:
        lines["Levels"] = f"{', '.join(f'{tau:g}' for tau in options.fixed_tau)} only"
    return lines

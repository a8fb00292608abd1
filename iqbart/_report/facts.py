"""What was fitted and how, in a line for each subject. They head the summary."""

from __future__ import annotations

import numpy as np

from iqbart._common.arrays import resample_rows
from iqbart._common.text import many
from iqbart._data.times import Times
from iqbart._fitted import Fitted
from iqbart._posterior.follow_up import reach
from iqbart._posterior.tails import Tails
from iqbart._posterior.tree_shapes import leaves_per_tree
from iqbart._report.random_effects import named_terms, variance_components


def _describe_response(fit: Fitted) -> str:
    response = fit.posterior.response
    support, family, counts = response.support, fit.posterior.family, fit.posterior.counts
    if counts:
        reference = "beta-binomial" if counts.reference.has_trials else "negative binomial"
        return f"{family.describe()}; the trees correct a {reference} regression (family= overrides this)"
    if family.name != "continuous":
        return f"{family.describe()} (family= overrides this)"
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
    return "; ".join(filter(None, [text, family.describe()]))


def _describe_tails(fit: Fitted, tails: Tails) -> str:
    level, ends = (
        fit.posterior.draws.forest.tau[tails.start],
        np.quantile(fit.tail_shapes, [0.5, 0.05, 0.95], 0),
    )
    sides = [(side, own) for side, own in zip(("lower", "upper"), ends.T, strict=True) if np.isfinite(own[0])]
    shapes = ", ".join(f"{side} {own[0]:.2f} ({own[1]:.2f} to {own[2]:.2f})" for side, own in sides)
    text = f"generalised Pareto beyond the quantile levels {level:.3f} and {1 - level:.3f}"
    return f"{text}, with shapes (and 90% intervals) of: {shapes}" if shapes else text


def _describe_bounds(fit: Fitted) -> str:
    support = fit.posterior.response.support
    ends = [
        (word, end) for word, end in (("least", support.lower), ("most", support.upper)) if np.isfinite(end)
    ]
    if not ends:
        return "none"
    source = "read from the data (bounds= sets or lifts them)" if fit.options.bounds is None else "as given"
    source = source if fit.posterior.family.name == "continuous" or fit.options.bounds else "as its family is"
    return f"{' and '.join(f'at {word} {end:g}' for word, end in ends)}, {source}"


def _describe_groups(fit: Fitted) -> str:
    """Name each grouping and its effects, with their standard deviations between groups."""
    table, parts = variance_components(fit, 0.9), []
    sizes = {term.grouping: len(term.effects.mean) for term in named_terms(fit)}
    for name, size in sizes.items():
        own = table[(table["grouping"] == name) & (table["statistic"] == "sd") & (table["effect"] != "")]
        spreads = (f"{effect} {sd:.3g}" for effect, sd in zip(own["effect"], own["median"], strict=True))
        parts.append(f"{name} has {many(size, 'group')}, with standard deviations: {', '.join(spreads)}")
    response = fit.posterior.response
    if fit.posterior.counts:
        parts.append("the effects are on the scale of the link")
    elif response.bend or not response.is_direct:
        parts.append("the effects are converted at a typical response")
    return "; ".join(parts)


def _describe_centre(fit: Fitted) -> str:
    centre, options, training = fit.posterior.centre, fit.options, fit.training
    if counts := fit.posterior.counts:
        link = "log odds" if counts.reference.has_trials else "log mean"
        return f"a smooth regression of the {link}, with a dispersion of {round(counts.dispersion, 4):.3g}"
    if centre is None or centre.share == 0:
        start = "the group effects only" if centre and centre.location.groups else "none"
        if options.smooth is False or not options.adapts_rate:
            return f"{start}; the trees alone fit the predictors (smooth=True adds a smooth centre)"
        return f"{start}; the trees alone did better on held-out rows, or there was too little to smooth"
    x = training.x[resample_rows(training.weights, 1000)]
    location, scale = (fit.posterior.leaving_out().centre or centre).expected(x)
    explained = location.var() / (location.var() + np.mean((scale / 4) ** 2))  # Four sd span the trees' unit.
    low, high = np.quantile(scale, [0.05, 0.95])
    text = (
        f"a smooth location{' with group effects' if centre.location.groups else ''}, which takes about "
        f"{explained:.0%} of the variation, and a scale that varies {high / low:.1f}-fold"
    )
    if centre.local:
        text += "; both borrow from the nearest training rows, which improved held-out predictions"
    if centre.share < 0.995:
        text += f"; on held-out rows, stacking gave it a weight of {centre.share:.2f} against the trees alone"
    return text


def _describe_censoring(fit: Fitted, times: Times) -> str:
    between = times.censored & ~times.is_right & ~times.is_left
    parts = [
        f"{many(int(rows.sum()), 'time')} ({rows.mean():.0%}) {side}-censored"
        for side, rows in (("right", times.is_right), ("left", times.is_left), ("interval", between))
        if rows.any()
    ]
    text, overall = ", ".join(parts) or "no time is censored", reach(times, fit.training.weights)
    limits = [f"from {overall.lowest:.2f}"] * int(overall.lowest > 0.005)
    limits += [f"up to {overall.highest:.2f}"] * int(overall.highest < 0.995)
    if limits:
        text += f"; overall, the data identify the quantile levels {' '.join(limits)}"
    if times.entry is not None:
        text += "; entry is delayed"
        if np.isfinite(start := times.entry.min()):
            text += f", so results describe those who survive to the earliest entry, at {start:g}"
    return text


def _describe_rate(fit: Fitted) -> str:
    options = fit.options
    source = {"auto": "automatic", "cv": "cross-validated", "bootstrap": "calibrated by bootstrap"}
    local = options.adapts_rate and options.local_rate and options.fixed_tau is None
    varies = local or (fit.posterior.centre is not None and options.adapts_rate)
    parts = [
        f"{fit.posterior.learning_rate:.3g}{' at a typical row' if varies else ''}",
        source.get(str(options.learning_rate), "as given"),
    ]
    return ", ".join(
        parts if options.rate_scale == 1 else [*parts, f"with rate_scale={options.rate_scale:g}"]
    )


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
        if number:
            rows += f"; {number:,} {what}"
    units = training.units
    counted = units.describe() + "; copies= overrides this" * (units.kind not in ("rows", "cluster"))
    leaves = leaves_per_tree(fit.posterior.draws.forest.nodes["column"])
    lines = {
        "IQ-BART fit": fit.training.design.formula
        or f"{fit.response} ~ x_train ({many(len(fit.predictors), 'column')})",
        "Rows": rows,
        **({"Observations": counted} if units.kind != "rows" or units.sampled else {}),
        "Response": _describe_response(fit),
        "Bounds": _describe_bounds(fit),
        "Centre": _describe_centre(fit),
        "Trees": f"{options.ntree}{' monotone' if options.monotone else ''}, with {leaves.mean():.1f} "
        f"leaves on average and at most {leaves.max()}",
        "Draws": f"{options.ndpost:,} from {many(options.nchain, 'chain')} (nskip={options.nskip}, "
        f"keepevery={options.keepevery}, seed={options.seed})",
        "Learning rate": _describe_rate(fit),
    }
    if tails := fit.posterior.tails:
        lines["Tails"] = _describe_tails(fit, tails)
    if named_terms(fit):
        lines["Groups"] = _describe_groups(fit)
    if training.times is not None:
        lines["Censoring"] = _describe_censoring(fit, training.times)
    if options.fixed_tau:
        lines["Quantile levels"] = f"{', '.join(f'{tau:g}' for tau in options.fixed_tau)} only"
    return lines

"""The effects of a formula's group terms and their variance components, in units of the response."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from iqbart._common.arguments import interval_levels
from iqbart._common.arrays import FloatArray, resample_rows, weighted_quantile
from iqbart._common.estimates import Estimates, described
from iqbart._data.group_terms import GroupTerm
from iqbart._fitted import Fitted
from iqbart._posterior.curves import draw_quantiles, quadrature
from iqbart._posterior.group_effects import GroupEffects

ROWS, DRAWS = 200, 400  # that estimate the residual standard deviation
SPREAD = "log spread"


class _Table(Estimates):
    """It prints every column. Its labels are long, so pandas would otherwise hide the estimates."""

    @property
    def _constructor(self) -> type[Estimates]:
        return _Table

    def __repr__(self) -> str:
        with pd.option_context("display.max_columns", None, "display.expand_frame_repr", False):
            return super().__repr__()


def _table(table: pd.DataFrame, level: float, notes: list[str]) -> pd.DataFrame:
    return _Table(table).__finalize__(described(table, level, False, notes))


@dataclass(frozen=True)
class NamedTerm:
    """A fitted term, with the names of its grouping and of its effects."""

    grouping: str
    names: list[str]
    effects: GroupEffects

    @property
    def has_curve(self) -> bool:
        return bool(self.effects.table[2].any())


def _is_fit_of(effects: GroupEffects, term: GroupTerm) -> bool:
    declared = [(column, code) for column, code, degree in effects.table[:3].T if not degree]
    wanted = [(effect.column, -1 if effect.code is None else effect.code) for effect in term.effects]
    return effects.column == term.column and declared == wanted


def named_terms(fit: Fitted) -> list[NamedTerm]:
    """Return the formula's terms in its order, and then the groups' differences in spread, if any."""
    centre, declared, found = fit.posterior.centre, fit.training.design.groups, []
    if centre is None:
        return []
    for term in declared:
        for effects in [each for each in centre.location.groups if _is_fit_of(each, term)][:1]:
            curves = effects.table[:3, len(term.effects) :].astype(int).T
            names = [effect.name for effect in term.effects]
            names += [f"curve({fit.predictors[column]}, {degree})" for column, _, degree in curves]
            found.append(NamedTerm(term.name, names, effects))
    groupings = {term.column: term.name for term in declared}
    spreads = [each for each in centre.log_scale.groups if each.column in groupings and each.roots.any()]
    return found + [NamedTerm(groupings[each.column], [SPREAD], each) for each in spreads]


def _working_draws(fit: Fitted) -> tuple[FloatArray, FloatArray]:
    """Return quantiles on the working scale as draws by tau by training rows, and each level's weight."""
    posterior, (tau, mass) = fit.posterior.thinned(DRAWS), quadrature(32)
    knots = posterior.knots(fit.training.x[resample_rows(fit.training.weights, ROWS)]).astype(np.float64)
    knots = posterior.response.rebent(knots) if posterior.response.unbend else knots
    if fit.options.fixed_tau:
        return knots, np.full(knots.shape[1], 1 / knots.shape[1])
    return draw_quantiles(knots, posterior.latent.tau, tau), mass


def _unit(fit: Fitted) -> tuple[float, list[str]]:
    """Return the change in the response for one unit of the working scale, and a note unless it is exact."""
    response, name = fit.posterior.response, fit.response
    if counts := fit.posterior.counts:
        link = "log odds" if counts.reference.has_trials else "log mean"
        return 1.0, [f"The effects are on the {link}, as in glmer."]
    settings = ["transform=False"] * bool(response.bend) + ["discrete=False"] * (
        not response.support.is_plain
    )
    remedy = f" Fit with {' and '.join(settings)} for lme4's scale."
    if response.is_direct or (response.support.is_plain and fit.training.times):
        typical = weighted_quantile(fit.training.y[:, 0], fit.training.weights, [0.5])
        note = f"The effects add on a log-like scale. They are converted at the median, {typical[0]:.4g}."
        return 1 / float(response.working_slope(typical)[0]), [note + remedy] if response.bend else []
    # A tied response has no slope at any one value, so shift whole distributions instead.
    draws, mass = _working_draws(fit)
    step = draws.mean(axis=1).std() / 4 + draws.std(axis=1).mean() / 8
    change = response.from_working(draws[::8] + step) - response.from_working(draws[::8] - step)
    note = (
        f"As {name} has ties, the effects add on a latent scale. They are converted by the average change in "
        f"{name} that a small shift on that scale makes."
    )
    return float((mass @ change).mean() / (2 * step)), [note + remedy]


def _in_units(fit: Fitted) -> tuple[list[tuple[NamedTerm, float]], float, list[str]]:
    """Return each term with its multiplier, that of the residuals, and the notes that go below a table."""
    if not (terms := named_terms(fit)):
        raise ValueError(
            "This fit has no group terms. Add one to the formula, as in y ~ x + (1 | g). A model that was "
            "saved before version 0.2 read (1 | g) as a plain factor, so fit it again."
        )
    unit, notes = _unit(fit)
    if any(term.has_curve for term in terms):
        notes.append(
            "curve(x, k) is the coefficient of Legendre's polynomial of degree k over the range of x, in a "
            "group's own curve."
        )
    if any(term.names == [SPREAD] for term in terms):
        notes.append(
            f"{SPREAD} is the logarithm of a group's residual spread, relative to a typical group's."
        )
    return [(term, 1.0 if term.names == [SPREAD] else unit) for term in terms], unit, notes


def random_effects(fit: Fitted, level: float) -> pd.DataFrame:
    """See `IQBARTFit.random_effects`."""
    ends, (terms, _, notes), parts = interval_levels(level), _in_units(fit), []
    for term, unit in terms:
        effects = term.effects
        labels = pd.Series(fit.training.design.predictors[effects.column].levels, dtype=object)
        for k, name in enumerate(term.names):
            mean, away = unit * effects.mean[:, k], unit * effects.deviations[..., k]
            lower, upper = mean + np.quantile(away, ends, axis=0)
            figures = {"mean": mean, "sd": away.std(axis=0, dtype=float), "lower": lower, "upper": upper}
            parts.append(
                pd.DataFrame({"grouping": term.grouping, "group": labels, "effect": name, **figures})
            )
    return _table(pd.concat(parts, ignore_index=True), level, notes)


def _components(term: NamedTerm, unit: float) -> Iterator[tuple[str, str, str, FloatArray]]:
    """Yield the draws of each standard deviation and then of each correlation, after their labels."""
    covariance = term.effects.roots @ term.effects.roots.swapaxes(1, 2)
    sd = np.sqrt(np.einsum("dkk->kd", covariance))
    for name, draws in zip(term.names, sd, strict=True):
        yield term.grouping, "sd", name, unit * draws
    for (i, first), (j, second) in combinations(enumerate(term.names), 2):
        yield term.grouping, "correlation", f"{first}, {second}", covariance[:, i, j] / (sd[i] * sd[j])


def variance_components(fit: Fitted, level: float) -> pd.DataFrame:
    """See `IQBARTFit.variance_components`."""
    ends, (terms, unit, notes) = interval_levels(level), _in_units(fit)
    rows = [row for term in terms for row in _components(*term)]
    if fit.options.fixed_tau is None and not fit.posterior.counts:
        draws, mass = _working_draws(fit)
        variance = mass @ np.square(draws - (mass @ draws)[:, None])
        rows.append(("Residual", "sd", "", unit * np.sqrt(variance.mean(axis=1))))
    table = pd.DataFrame(
        [(*labels, *np.quantile(draws, [0.5, *ends])) for *labels, draws in rows],
        columns=["grouping", "statistic", "effect", "median", "lower", "upper"],
    )
    return _table(table, level, notes)

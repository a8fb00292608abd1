"""The summary of a fit, as text and as HTML."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from iqbart._common.text import many
from iqbart._fitted import Fitted
from iqbart._inspection.facts import facts
from iqbart._inspection.importance import variable_importance
from iqbart._inspection.mixing import MIN_DRAWS, mixing
from iqbart._inspection.subsets import some_rows

CALIBRATION_ROWS = 2000
LEADING = 8
GOOD_RHAT, POOR_RHAT = 1.05, 1.3
GOOD_ESS, POOR_ESS = 100, 10
WIDTH = 88


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """What `IQBARTFit.summary` returns. Print it, or read its parts.

    Attributes
    ----------
    facts : dict
        The call, rows, draws, tree sizes, learning rate and treatment of the response, as text.
    acceptance : DataFrame
        The share of proposals accepted, by move, for rules on a predictor and on the level.
    mixing : DataFrame
        For up to 20 training rows and a few levels `tau`: the quantile's rank-normalised split `rhat`, bulk
        effective sample size `ess`, posterior `sd` and Monte Carlo error `mc_error`. A quantile that is the
        same in all draws, as at an atom, has NaN.
    advice : str
        What the mixing means, and what to raise.
    calibration : DataFrame
        For each level, the share of up to 2,000 training responses `below` their fitted quantile, and
        `at_or_below` it. The level should lie near or between the two.
    importance : DataFrame
        As `variable_importance` gives it.
    """

    facts: dict[str, str]
    acceptance: pd.DataFrame
    mixing: pd.DataFrame
    advice: str
    calibration: pd.DataFrame
    importance: pd.DataFrame

    def _sections(self) -> Iterator[tuple[str, pd.DataFrame, str]]:
        """Yield a title, a table of text, and a remark."""
        yield "Share of proposals accepted", _text(self.acceptance, ".2f"), ""

        levels = self.mixing.groupby("tau")
        table = {
            "R-hat, median": _text(levels["rhat"].median(), ".2f"),
            "worst": _text(levels["rhat"].max(), ".2f"),
            "ESS, median": _text(levels["ess"].median(), ".0f"),
            "least": _text(levels["ess"].min(), ".0f"),
            "posterior sd": _text(levels["sd"].median(), "#.3g"),
            "Monte Carlo error": _text(levels["mc_error"].median(), "#.2g"),
        }
        title = f"Mixing of the quantiles at {many(levels.size().max(), 'training row')}"
        yield title, pd.DataFrame(table).rename("tau = {:g}".format), self.advice

        shares = self.calibration.T.rename(lambda name: name.replace("_", " "))
        tied = not shares.iloc[0].equals(shares.iloc[1])
        yield (
            "In-sample calibration: share of responses below each fitted quantile",
            _text(shares[: 1 + tied], ".3f").rename(columns="{:g}".format),
            "With ties, a level should lie between its two shares. " * tied
            + "These rows made the fit, so they flatter it: check on held-out rows too.",
        )

        if len(self.importance):
            top, rest = self.importance[:LEADING], len(self.importance) - LEADING
            formats = {"splits": ".1f", "tau_share": ".2f"}
            yield (
                "Leading predictors" + f" ({rest:,} more in variable_importance())" * (rest > 0),
                pd.DataFrame({name: _text(top[name], formats.get(name, "#.3g")) for name in top}),
                "Importance is the mean change in the quantiles when a predictor is shuffled, in units of "
                "the response: location at the median, and shape around it.",
            )

    def __repr__(self) -> str:
        indent = max(map(len, self.facts)) + 2
        lines = [
            f"{name}:".ljust(indent) + f"\n{' ' * indent}".join(_wrap(text, WIDTH - indent))
            for name, text in self.facts.items()
        ]
        for title, table, remark in self._sections():
            widths = {name: max(len(name), *map(len, table[name])) + 1 for name in table}
            text = table.rename_axis(index=None, columns=None).to_string(col_space=widths)
            lines += ["", title, text, *_wrap(remark, WIDTH)]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        # Notebooks would otherwise typeset whatever lies between two dollar signs.
        parts = ['<div class="tex2jax_ignore mathjax_ignore"><table>']
        for name, text in self.facts.items():
            parts.append(f'<tr><th>{name}</th><td style="text-align: left">{html.escape(text)}</td></tr>')
        parts.append("</table>")
        for title, table, remark in self._sections():
            parts.append(f"<h4>{html.escape(title)}</h4>{table.to_html(index_names=False, border=0)}")
            parts.append(f"<p>{html.escape(remark)}</p>" if remark else "")
        return "".join(parts) + "</div>"


class Summaries(dict[str, Summary]):
    """What `MultivariateFit.summary` returns: each response's `Summary`, given the responses before it."""

    def __repr__(self) -> str:
        return f"\n\n{'-' * WIDTH}\n".join(map(repr, self.values()))

    def _repr_html_(self) -> str:
        return "<hr>".join(part._repr_html_() for part in self.values())


def _text(values: pd.DataFrame | pd.Series, style: str) -> pd.DataFrame | pd.Series:
    def show(value: float) -> str:
        large = style.endswith("g") and 99.5 <= abs(value) < 1e9
        return "-" if np.isnan(value) else format(value, ",.0f" if large else style).rstrip(".")

    return values.map(show)


def _wrap(text: str, width: int) -> list[str]:
    return textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)


def advise(table: pd.DataFrame, nchain: int, draws_per_chain: int) -> str:
    """Put a table of mixing into words. A quantile that never moves counts neither as poor nor as slow."""
    if draws_per_chain < MIN_DRAWS:
        return f"Mixing cannot be judged from under {MIN_DRAWS} draws in each chain. Raise ndpost."
    moving = table[table["rhat"].notna()]
    if moving.empty:
        return "These quantiles are the same in every draw, as is natural where the response has ties."
    error = f"Chance in the sampler moves a typical estimate by {moving['ess'].median() ** -0.5:.0%} of its "
    error += "posterior sd."
    if ((table["rhat"] > POOR_RHAT) | (table["ess"] < POOR_ESS)).mean() > 0.5:
        text = (
            f"Mixing is poor: most quantiles have an R-hat above {POOR_RHAT} or an ESS under {POOR_ESS}. "
            f"{error} Predictions may still serve, but credible bands are unreliable. Raise nskip and "
            "keepevery fourfold, and nchain if there are cores to spare."
        )
    elif ((table["rhat"] > GOOD_RHAT) | (table["ess"] < GOOD_ESS)).mean() > 0.25:
        text = (
            f"Mixing is slow at single points, as is common in BART. {error} That seldom matters "
            "for prediction; for steadier credible bands, raise keepevery or ndpost."
        )
    else:
        text = f"The chains agree at most points. {error}"
    if fixed := len(table) - len(moving):
        text += f" Left out: {many(fixed, 'quantile')} that ties in the response hold at one value."
    return text + " With one chain, R-hat compares only its halves: raise nchain." * (nchain == 1)


def _calibration(fit: Fitted) -> pd.DataFrame:
    training, tau = fit.training, fit.levels(None)
    rows, weights = some_rows(training.weights, CALIBRATION_ROWS)
    y, fitted = training.y[rows], fit.posterior.quantiles(training.x[rows], tau, "mean")
    shares = {"below": weights @ (y < fitted), "at_or_below": weights @ (y <= fitted)}
    return pd.DataFrame(shares, pd.Index(tau, name="tau"))


def summarise(fit: Fitted) -> Summary:
    """See `IQBARTFit.summary`."""
    tried, accepted = np.moveaxis(fit.posterior.draws.tally, -1, 0)
    acceptance = pd.DataFrame(
        accepted / np.where(tried > 0, tried, np.nan),
        ["rules on x", "rules on tau"],
        ["grow", "prune", "change", "nudge"],
    )
    table, options = mixing(fit), fit.options
    advice = advise(table, options.nchain, min(options.chain_sizes))
    return Summary(facts(fit), acceptance, table, advice, _calibration(fit), variable_importance(fit))

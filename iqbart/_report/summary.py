"""The summary of a fit, as text and as HTML."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from iqbart._cautions import heavy_tail
from iqbart._common.subsets import some_rows
from iqbart._common.text import many
from iqbart._fitted import Fitted
from iqbart._report import verdicts
from iqbart._report.facts import facts
from iqbart._report.importance import variable_importance
from iqbart._report.mixing import mixing
from iqbart._report.self_check import on_distribution
from iqbart._storage.pickles import Portable
from iqbart._validation import outcomes
from iqbart._validation.calibration import shares_below

CALIBRATION_ROWS, MEAN_ROWS = 2000, 5000
DRAWS, ROWS_BY_DRAWS = (64, 200), 64_000  # The checks use fewer draws where rows are many.
LEADING = 8
WIDTH = 88
TECHNICAL = ("Centre", "Tails", "Trees", "Draws", "Learning rate")  # facts that can wait until the end


class _Section(NamedTuple):
    title: str
    table: pd.DataFrame  # of text
    remark: str


@dataclass(frozen=True, repr=False, eq=False)
class Summary(Portable):
    """What `IQBARTFit.summary` returns. Print it, or read its parts.

    Attributes
    ----------
    facts : dict
        Lines of text on the formula, the rows, the response, the trees, the draws and the learning rate.
    acceptance : DataFrame
        The share of the sampler's proposals that were accepted, for each kind of move. Splits on a predictor
        and splits on the quantile level are counted separately.
    mixing : DataFrame
        Convergence diagnostics of the fitted quantiles, at up to 20 training rows and a few quantile levels
        `tau`. They are the rank-normalised split `rhat`, the bulk effective sample size `ess`, the posterior
        `sd` and the Monte Carlo error `mc_error`. The diagnostics are NaN for a quantile that is the same in
        every draw, as at a point mass.
    advice : str
        What those diagnostics mean, and which settings to raise.
    calibration : DataFrame
        For each quantile level, the share of up to 2,000 training responses that are `below` their fitted
        quantile, and the share `at_or_below` it. The quantile level should lie near or between the two. With
        censoring, both are a Kaplan-Meier estimate, which is NaN after the end of follow-up.
    importance : DataFrame
        The table of `variable_importance`.
    means : Series or None
        The `observed` and the `fitted` mean of the training responses. None with `fixed_tau` or censoring.
    alerts : tuple of str
        What needs attention, if anything.
    notes : tuple of str
        Remarks on how to read the calibration.
    """

    facts: dict[str, str]
    acceptance: pd.DataFrame
    mixing: pd.DataFrame
    advice: str
    calibration: pd.DataFrame
    importance: pd.DataFrame
    # A summary pickled before these fields existed takes their defaults.
    means: pd.Series | None = None
    alerts: tuple[str, ...] | None = None
    notes: tuple[str, ...] = ()

    def _head(self) -> dict[str, str]:
        head = {name: text for name, text in self.facts.items() if name not in TECHNICAL}
        if self.means is not None:
            observed, fitted = _text(self.means, "#.4g")
            head["Mean"] = f"{observed} observed, {fitted} fitted"
        if self.alerts is not None:
            head["Checks"] = "\n".join(self.alerts) or "No problem was found in the checks below."
        return head

    def _blocks(self) -> Iterator[dict[str, str] | _Section]:
        """Yield lines by subject, or tables, in the order of their use to a reader."""
        yield self._head()
        if len(self.importance):
            yield self._predictors()
        yield self._calibration()
        yield self._mixing()
        yield {name: text for name, text in self.facts.items() if name in TECHNICAL}
        yield _Section("Share of proposals accepted", _text(self.acceptance, ".2f"), "")

    def _predictors(self) -> _Section:
        top, rest = self.importance[:LEADING], len(self.importance) - LEADING
        names = [name for name in ("importance", "noise", "location", "shape") if name in top]
        table = pd.DataFrame({name: _text(top[name], "#.3g") for name in names})
        remark = (
            "Importance is the mean change in the fitted quantiles when a predictor is shuffled, in units of "
            "the response. Location is the change in the median, and shape is the change in the spread, "
            "skewness and tails around it."
        )
        if "noise" in top and top["noise"].notna().all():
            table["above noise"] = np.where(top["importance"] > top["noise"], "yes", "no")
            remark += " Noise is the importance that a useless predictor could get by chance."
        more = f" ({rest:,} more in variable_importance())" if rest > 0 else ""
        return _Section(f"Leading predictors{more}", table, remark)

    def _calibration(self) -> _Section:
        shares = self.calibration.T.rename(lambda name: name.replace("_", " "))
        remarks = [*self.notes, "A fit looks better on its training rows, so check held-out rows too."]
        if shares.iloc[0].equals(shares.iloc[1]):
            shares = shares[:1]
            remarks.insert(0, "Each share should be near the quantile level above it.")
        else:
            remarks.insert(0, "With tied responses, each quantile level should lie between its two shares.")
        title = "In-sample calibration: share of responses below each fitted quantile"
        return _Section(title, _text(shares, ".3f").rename(columns="{:g}".format), " ".join(remarks))

    def _mixing(self) -> _Section:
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
        return _Section(title, pd.DataFrame(table).rename("tau = {:g}".format), self.advice)

    def __repr__(self) -> str:
        indent, parts = max(map(len, self.facts)) + 2, []
        for block in self._blocks():
            if isinstance(block, dict):
                lines = [
                    f"{name}:".ljust(indent) + f"\n{' ' * indent}".join(_wrap(text, WIDTH - indent))
                    for name, text in block.items()
                ]
            else:
                title, table, remark = block
                widths = {name: max(len(name), *map(len, table[name])) + 1 for name in table}
                text = table.rename_axis(index=None, columns=None).to_string(col_space=widths)
                lines = [title, text, *_wrap(remark, WIDTH)]
            parts.append("\n".join(lines))
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        parts = []
        for block in self._blocks():
            if isinstance(block, dict):
                cells = {name: html.escape(text).replace("\n", "<br>") for name, text in block.items()}
                rows = [
                    f'<tr><th>{n}</th><td style="text-align: left">{c}</td></tr>' for n, c in cells.items()
                ]
                parts.append(f"<table>{''.join(rows)}</table>")
            else:
                title, table, remark = block
                parts.append(f"<h4>{html.escape(title)}</h4>{table.to_html(index_names=False, border=0)}")
                parts.append(f"<p>{html.escape(remark)}</p>" if remark else "")
        # Notebooks would otherwise typeset whatever lies between two dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


class Summaries(dict[str, Summary]):
    """What `MultivariateFit.summary` returns: each response's `Summary`, given the responses before it."""

    def __repr__(self) -> str:
        return f"\n\n{'-' * WIDTH}\n".join(map(repr, self.values()))

    def _repr_html_(self) -> str:
        return "<hr>".join(part._repr_html_() for part in self.values())


def _text(values: pd.DataFrame | pd.Series, style: str) -> pd.DataFrame | pd.Series:
    def show(value: float) -> str:
        large = style.endswith("g") and 10 ** int(style[-2]) - 0.5 <= abs(value) < 1e9
        return "-" if np.isnan(value) else format(value, ",.0f" if large else style).rstrip(".")

    return values.map(show)


def _wrap(text: str, width: int) -> list[str]:
    wrapper = textwrap.TextWrapper(width, break_long_words=False, break_on_hyphens=False)
    return [line for paragraph in text.splitlines() for line in wrapper.wrap(paragraph)]


def _sample(fit: Fitted, limit: int) -> outcomes.Outcomes:
    rows, weights = some_rows(fit.training.weights, limit)
    return replace(outcomes.read(fit, None).take(rows), weights=weights)


def _means(fit: Fitted) -> pd.Series:
    training, sample = fit.training, _sample(fit, MEAN_ROWS)
    fitted = sample.weights @ fit.posterior.moments(sample.x, "mean")[:, 0]
    observed = training.weights / training.weights.sum() @ training.y[:, 0]
    return pd.Series({"observed": observed, "fitted": fitted}, name="mean")


def summary_of(fit: Fitted) -> Summary:
    """See `IQBARTFit.summary`."""
    tried, accepted = np.moveaxis(fit.posterior.draws.tally, -1, 0)
    acceptance = pd.DataFrame(
        accepted / np.where(tried > 0, tried, np.nan),
        ["rules on x", "rules on tau"],
        ["grow", "prune", "change", "nudge"],
    )
    table, options, sample = mixing(fit), fit.options, _sample(fit, CALIBRATION_ROWS)
    advice = verdicts.advise(table, options.nchain, min(options.chain_sizes))
    draws = int(np.clip(ROWS_BY_DRAWS // len(fit.training.x), *DRAWS))
    brief = replace(fit, posterior=fit.posterior.thinned(draws))
    calibration, censored = shares_below(brief, sample), outcomes.read(fit, None).n_censored
    times = fit.training.times
    censored = censored or (times is not None and times.entry is not None)
    means = None if censored or options.fixed_tau else _means(brief)
    alerts = [
        verdicts.on_mixing(table, min(options.chain_sizes)),
        verdicts.on_calibration(
            calibration, min(len(sample.y) - sample.n_censored, fit.training.units.effective_size)
        ),
        None if means is None else verdicts.on_means(means, _sample(fit, MEAN_ROWS)),
        on_distribution(fit),
        None if means is None else heavy_tail(fit, 1),
    ]
    censoring = (
        "Some times are censored or truncated, so the shares are Kaplan-Meier or Turnbull estimates. For the "
        "same reason there is no observed mean to compare."
    )
    parts = facts(fit), acceptance, table, advice, calibration, variable_importance(fit), means
    return Summary(*parts, tuple(filter(None, alerts)), (censoring,) if censored else ())

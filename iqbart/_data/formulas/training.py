"""From the user's formula and data, or x and y, to the checked rows that a fit is made from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from iqbart._common.arguments import warn
from iqbart._common.arrays import FloatArray, Positions
from iqbart._common.text import many
from iqbart._data.copies import Layout, count_rows
from iqbart._data.formulas.bars import sources
from iqbart._data.formulas.design import Design, learn, numeric, read_by, training_labels
from iqbart._data.formulas.evaluator import TermEvaluator, factor_parts, is_own, own_functions, variables
from iqbart._data.formulas.groups import group_terms, learn_grouping, without_repeats
from iqbart._data.formulas.left_side import read_left
from iqbart._data.formulas.sources import Source, from_arrays, from_formula
from iqbart._data.formulas.specials import SPECIALS
from iqbart._data.formulas.syntax import Node, parse
from iqbart._data.formulas.terms import Roles
from iqbart._data.slips import warn_of_split_follow_up, warn_of_totals
from iqbart._data.tables.columns import check_precision, declares_levels, holds, tidy
from iqbart._data.tables.frames import require_columns, shared_index
from iqbart._data.tables.text_checks import check_spellings, check_text
from iqbart._data.tables.weights import SurveyDesign, Weighting, read_labels, read_weights
from iqbart._data.times import Times
from iqbart._data.units import Units, numbered

_FEW_GROUPS = 50  # With more, the labels are identifiers, in which letter case may well matter.


@dataclass(frozen=True, eq=False)
class Training:
    """The rows kept for a fit. None of it shares memory with the user's data."""

    design: Design
    x: FloatArray  # Rows by `Design.columns`, in either memory order.
    y: FloatArray  # Rows by responses.
    units: Units
    index: pd.Index
    frame: pd.DataFrame  # The raw variables, text as categoricals. Float columns may be views of x.
    n_missing_response: int = 0
    n_zero_weight: int = 0
    times: Times | None = None  # For a Surv response. Then y holds one finite end of each time.
    weights_column: str | None = None  # If the weights were given by name.
    sampling_column: str | None = None
    # The rest serves only the fit, and is not saved.
    given: Weighting | None = None
    layout: Layout | None = None

    @property
    def weights(self) -> FloatArray:
        """Each row's weight in an average, from its frequency and its sampling weight together."""
        return self.units.weight

    @property
    def censored(self) -> NDArray[np.bool_] | None:
        return None if self.times is None else self.times.censored

    def component(self, j: int) -> Training:
        """Return response j alone, with the responses before it as the last predictors."""
        design = self.design
        earlier, outcome = design.outcomes[:j], design.outcomes[j]
        formula = design.formula
        if formula is not None and len(design.outcomes) > 1:
            right = [parse(formula).args[1].text, *(term.node.text for term in earlier)]
            formula = f"{outcome.node.text} ~ {' + '.join(right)}"
        design = replace(design, formula=formula, outcomes=(outcome,), predictors=design.predictors + earlier)
        x = np.asfortranarray(np.hstack([self.x, self.y[:, :j]])) if j else self.x
        return replace(self, design=design, x=x, y=self.y[:, [j]])


def prepare(
    first: Any,
    second: Any,
    weights: Any = None,
    *,
    sampling_weights: Any = None,
    copies: str = "auto",
    env: Mapping[str, Any] | None = None,
) -> Training:
    """Read (formula, data) or (x_train, y_train). `env` holds the caller's names, for their functions."""
    survey = (
        sampling_weights if isinstance(sampling_weights, SurveyDesign) else SurveyDesign(sampling_weights)
    )
    stated = {"weights": weights, "sampling_weights": survey.weights}
    by_name = {key: name for key, name in stated.items() if isinstance(name, str)}
    if isinstance(first, str):
        own = [name for name in SPECIALS if is_own((env or {}).get(name))]
        source = from_formula(first, second, by_name.values(), own)
    else:
        source = from_arrays(first, second, by_name.values())
    table, roles = source.table, source.roles
    names = _columns_read(roles.expressions, table)
    require_columns([*names, *by_name.values()], list(table), source.argument)
    functions = {name: f for node in roles.expressions for name, f in own_functions(node, env).items()}
    frequency, sampling = (
        read_weights(table[by_name[key]] if key in by_name else value, len(table), key)
        for key, value in stated.items()
    )
    index = shared_index({**source.indexed, **stated})
    index = table.index if index is None else index

    weighted = np.flatnonzero((frequency > 0) & (sampling > 0))
    on_left = {name: _rows(table, name, weighted) for name in _columns_read(roles.left, table)}
    left = read_left(roles, table, on_left, weighted, index, functions)
    rows = left.rows
    labels = {name for node in roles.groupings for name in variables(node, table.columns)}
    roles = without_repeats(roles, [name for name in labels if holds(_rows(table, name, rows)) == "text"])
    x = np.empty((len(rows), len(roles.predictors) + len(roles.givens)), order="F")
    kept = _own_columns(table, names, rows, roles.predictors, x)
    _check_texts(replace(source, roles=roles), kept)
    evaluator = TermEvaluator(kept, len(rows), functions)
    terms, groupings = [], set(roles.groupings)
    for j, node in enumerate(roles.predictors):
        term, x[:, j] = (learn_grouping if node in groupings else learn)(node, evaluator)
        terms.append(term)
    for name in read_by(term for term in (*left.outcomes, *terms) if not term.reads_labels):
        check_precision(kept[name], name)

    if n_missing := len(weighted) - len(rows):
        what = "response" if roles.surv is None else "time or status"
        warn(f"Dropped {many(n_missing, 'row')} with a missing {what}; {len(rows):,} remain.")
    held = {name: holds(kept[name]) for name in names}
    design = Design(source.formula, left.outcomes, tuple(terms), held, source.named, functions, left.surv)
    givens = {role: numeric(node, kept) for role, node in roles.givens.items()}
    design = replace(design, groups=group_terms(roles.bars, terms, x, evaluator), givens=givens)
    frame = pd.DataFrame(kept, copy=False)
    frame.index = index.copy(deep=True) if len(rows) == len(index) else index.take(rows)
    x[:, len(terms) :] = design.encode_givens(frame)

    cluster, strata = _clusters(roles, evaluator, survey, rows)
    sampled = None if survey.weights is None else sampling[rows]
    given = Weighting(frequency[rows], sampled, cluster, strata, bool(design.groups))
    units, layout = count_rows(x, design.is_factor, left.y, left.times, given, copies)
    if left.times is None:
        warn_of_totals(left.y[:, 0], frame.index)
    elif cluster is None:
        warn_of_split_follow_up(left.times, x)
    dropped, columns = (n_missing, len(table) - len(weighted)), map(by_name.get, stated)
    training = Training(design, x, left.y, units, frame.index, frame, *dropped, left.times, *columns)  # type: ignore[arg-type]
    return replace(training, given=given, layout=layout)


def _clusters(
    roles: Roles, evaluator: TermEvaluator, survey: SurveyDesign, rows: Positions
) -> tuple[Positions | None, Positions | None]:
    """Return the kept rows' clusters and strata, from the formula or from a survey's design."""
    cluster, strata = (
        None if labels is None else read_labels(np.asarray(labels)[rows], f"The design's {what}")
        for what, labels in (("sampling unit", survey.cluster), ("stratum", survey.strata))
    )
    if cluster is not None and strata is not None:  # A label may be used again in another stratum.
        cluster = numbered(cluster * (strata.max() + 1) + strata)
    if cluster is not None and cluster.max() + 1 == len(rows):
        cluster = None
    if roles.cluster is not None:
        named = read_labels(training_labels(roles.cluster, evaluator)[0], f"The cluster {roles.cluster.text}")
        if cluster is not None and not np.array_equal(pd.factorize(named)[0], pd.factorize(cluster)[0]):
            raise ValueError("The design has sampling units of its own. Remove cluster() from the formula.")
        cluster = named
    if cluster is not None and cluster.max() == 0:
        raise ValueError("All rows are in one cluster, so nothing can be said of uncertainty. Check its ids.")
    return cluster, strata


def _columns_read(nodes: Sequence[Node], table: pd.DataFrame) -> list[str]:
    known = set(table.columns)
    return list(dict.fromkeys(name for node in nodes for name in variables(node, known)))


def _rows(table: pd.DataFrame, name: str, rows: Any) -> pd.Series:
    """Tidy the kept rows alone, so that dropped rows have no say in what a column holds."""
    column = table[name]
    column = pd.Series(column.array, dtype=column.dtype, copy=False)
    return tidy(column if len(rows) == len(column) else column.take(rows), name).reset_index(drop=True)


def _own_columns(
    table: pd.DataFrame, names: Sequence[str], rows: Any, predictors: Sequence[Node], x: FloatArray
) -> dict[str, pd.Series]:
    """Copy the raw variables. A float column that is itself a predictor is kept once, in x."""
    places = {node.value: j for j, node in enumerate(predictors) if node.kind == "name"}
    kept = {}
    for name in names:
        column = _rows(table, name, rows)
        if name in places and column.dtype == np.float64:
            x[:, places[name]] = column.to_numpy()
            kept[name] = pd.Series(x[:, places[name]], copy=False)
        else:
            kept[name] = column.copy(deep=True)
    return kept


def _check_texts(source: Source, kept: Mapping[str, pd.Series]) -> None:
    """Look hard at each text column that becomes a factor, unless its dtype says that it is one."""
    table, predictors = source.table, source.roles.predictors
    grouping = dict.fromkeys(_unwrapped(part) for node in source.roles.groupings for part in sources(node))
    declared = {*grouping, *(_unwrapped(node) for node in predictors if factor_parts(node))}
    for node in dict.fromkeys(map(_unwrapped, predictors)) | grouping:
        name = node.value
        if node.kind != "name" or name not in kept or holds(kept[name]) != "text":
            continue
        if declares_levels(table[name]) or (node in grouping and kept[name].nunique() > _FEW_GROUPS):
            continue
        spelling = f"{source.argument}[{name!r}]"
        if node not in declared:
            fix = "give it a categorical dtype" if source.formula is None else f"write factor({node.text})"
            check_text(name, spelling, kept[name].array, table[name], fix)
        check_spellings(name, spelling, kept[name].array)


def _unwrapped(node: Node) -> Node:
    """Return an expression without the factor(), I() and parentheses around it."""
    node = (factor_parts(node) or (node,))[0]
    while node.kind in ("call", "group") and node.value in ("I", None) and len(node.args) == 1:
        node = node.args[0]
    return node

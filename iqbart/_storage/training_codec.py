"""The training data's part of a model file: written as it is, and checked in full when read."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from iqbart._data.formulas.design import Design, Predictor, numeric, read_by
from iqbart._data.formulas.evaluator import Functions, factor_parts, own_functions, variables
from iqbart._data.formulas.survival import TYPES, Surv
from iqbart._data.formulas.syntax import Node, column_node, parse
from iqbart._data.formulas.training import Training
from iqbart._data.group_terms import Effect, GroupTerm
from iqbart._data.tables.columns import holds, tidy
from iqbart._data.times import Times
from iqbart._data.units import KINDS, Units, numbered
from iqbart._storage.pandas_codec import (
    Arrays,
    expect,
    pack_index,
    pack_vector,
    read_index,
    reading,
    stored,
    unpack_vector,
)

_COUNTS = ("n_missing_response", "n_zero_weight")
_NAMED = ("weights_column", "sampling_column")


def pack_training(training: Training, *, pickling: bool = False) -> tuple[dict[str, Any], Arrays]:
    """Return the training data as JSON and arrays. A pickle holds the user's own functions beside them."""
    design = training.design
    if design.functions and not pickling:
        raise ValueError(
            f"The formula uses {', '.join(f'{name}()' for name in design.functions)}, which a model file "
            "cannot hold, as loading one runs no code of yours. Compute that term as a column of the data "
            "and fit again, or use pickle."
        )
    index, arrays = pack_index(training.index)
    units = training.units
    arrays.update(x=training.x, y=training.y, weights=units.weight, unit=units.unit, count=units.count)
    arrays |= {} if units.strata is None else {"strata": units.strata}
    places = {term.node.value: j for j, term in enumerate(design.predictors) if term.node.kind == "name"}
    columns = []
    for number, (name, column) in enumerate(training.frame.items()):
        if name in places and column.dtype == np.float64:
            values = {"type": "predictor", "position": places[name]}
        else:
            values = pack_vector(column, f"column.{number}", arrays)
        columns.append({"name": name, "values": values})
    meta = {
        "formula": design.formula,
        "named": design.named,
        "responses": [_pack_term(term) for term in design.outcomes],
        "predictors": [_pack_term(term) for term in design.predictors],
        "columns": columns,
        "index": index,
        "units": {"kind": units.kind, "sampled": units.sampled},
        "givens": [{"role": role, **_pack_term(term)} for role, term in design.givens.items()],
    }
    if design.surv is not None:
        meta |= _pack_surv(design.surv, design.holds)
    meta |= {key: getattr(training, key) for key in _NAMED}
    if design.groups:
        meta["groups"] = [asdict(g) | {"effects": list(map(asdict, g.effects))} for g in design.groups]
    if (times := training.times) is not None:
        arrays["censored"] = times.censored
        if times.kind != "right":
            arrays["other_end"] = times.other_end
        if times.entry is not None:
            arrays["entry"] = times.entry
    return meta | {name: int(getattr(training, name)) for name in _COUNTS}, arrays


def unpack_training(
    meta: Any, arrays: Mapping[str, Any], functions: Functions | None = None, index: pd.Index | None = None
) -> Training:
    """Return the training data, raising ValueError if anything is damaged."""
    with reading("training data"):
        x, y, weights = (
            stored(arrays, "x", "f", 2),
            stored(arrays, "y", "f", 2),
            stored(arrays, "weights", "f"),
        )
        index = read_index(meta["index"], arrays) if index is None else index
        expect(x.dtype == y.dtype == weights.dtype == np.float64, "an array has the wrong precision")
        expect(len(x) == len(y) == len(weights) == len(index) > 0, "the arrays differ in their rows")
        expect(np.isfinite(y).all(), "a response is not finite")
        expect((np.isfinite(weights) & (weights > 0)).all(), "a weight is not positive and finite")
        expect(all(type(meta[name]) is int and meta[name] >= 0 for name in _COUNTS), "a count is wrong")
        columns = _unpack_columns(meta["columns"], arrays, x)
        design = _unpack_design(
            meta, {name: holds(column) for name, column in columns.items()}, functions or {}
        )
        design = replace(design, groups=_unpack_groups(meta.get("groups", []), design.predictors))
        expect(x.shape[1] == len(design.columns), "x does not match the predictors")
        expect(np.isfinite(x[:, len(design.predictors) :]).all(), "an offset is not finite")
        expect(y.shape[1] == len(design.outcomes) > 0, "y does not match the responses")
        for term, values in zip(design.columns + design.outcomes, [*x.T, *y.T], strict=True):
            if term.kind != "numeric":
                valid = np.isnan(values) | np.isin(values, np.arange(len(term.levels)))
                expect(valid.all(), f"{term.name!r} has a code without a level")
        frame = pd.DataFrame(columns, copy=False)
        frame.index = index
        times = None if design.surv is None else _unpack_times(design.surv, arrays, y)
        counts = {name: meta[name] for name in _COUNTS}
        named = {key: meta.get(key) for key in _NAMED}
        expect(all(isinstance(v, str | None) for v in named.values()), "the name of the weights is not text")
        units = _unpack_units(meta["units"], arrays, weights)
        return Training(design, x, y, units, index, frame, times=times, **named, **counts)


def _unpack_units(meta: Any, arrays: Mapping[str, Any], weights: Any) -> Units:
    unit, count = numbered(stored(arrays, "unit", "i")), stored(arrays, "count", "f").astype(np.float64)
    strata = numbered(stored(arrays, "strata", "i")) if "strata" in arrays else None
    expect(all(len(part) == len(weights) for part in (unit, count, strata) if part is not None), "the units")
    is_sound = (np.isfinite(count) & (count > 0)).all() and isinstance(meta["sampled"], bool)
    expect(is_sound and meta["kind"] in tuple(KINDS), "the units are malformed")
    return Units(unit, weights, count, strata, meta["kind"], meta["sampled"])


def _pack_surv(surv: Surv, held: Mapping[str, str]) -> dict[str, Any]:
    meta: dict[str, Any] = {} if surv.type == "right" else {"surv_type": surv.type}
    if surv.status is not None:
        meta["status"] = _pack_term(numeric(surv.status, held)) | {"event": surv.event_code}
    if surv.other is not None:
        meta["other_time"] = _pack_term(numeric(surv.other, held))
    return meta


def _unpack_surv(meta: Any, time: Node, held: Mapping[str, str], functions: Functions) -> Surv | None:
    stored_as, kind = {"status": "status", "other": "other_time"}, meta.get("surv_type", "right")
    terms = {
        part: _unpack_term(meta[key], held, functions)
        for part, key in stored_as.items()
        if meta.get(key) is not None
    }
    if not terms and kind == "right":
        return None
    expect(isinstance(kind, str) and kind in TYPES, "the type of censoring is wrong")
    expect({"time", *terms} == set(TYPES[kind][0]), "the parts of Surv are wrong")
    expect(set(read_by(terms.values())) <= set(held), "a term reads a column that is not stored")
    event = meta["status"]["event"] if "status" in terms else 1
    numbers = all(term.kind == "numeric" for term in terms.values())
    expect(numbers and type(event) is int and event in (1, 2), "the status is wrong")
    return Surv(kind, time, event_code=event, **{part: term.node for part, term in terms.items()})


def _unpack_times(surv: Surv, arrays: Mapping[str, Any], y: Any) -> Times:
    censored = stored(arrays, "censored", "b")
    expect((len(censored), 1) == y.shape, "the censoring is wrong")
    y, entry = y[:, 0], stored(arrays, "entry", "f") if surv.type == "counting" else None
    other = stored(arrays, "other_end", "f") if "other_end" in arrays else np.where(censored, np.inf, y)
    expect(other.shape == y.shape and not np.isnan(other).any(), "the censoring is wrong")
    expect(entry is None or (entry.shape == y.shape and (entry < y).all()), "an entry time is wrong")
    times = Times(np.minimum(y, other), np.maximum(y, other), entry)
    expect(np.array_equal(times.censored, censored) and np.array_equal(times.y, y), "the censoring is wrong")
    expect(not times.is_right.all() and (entry is None or times.kind == "right"), "the censoring is wrong")
    return times


def _pack_term(term: Predictor) -> dict[str, Any]:
    source = {"column": term.node.value} if term.node.kind == "name" else {"expression": term.node.text}
    parts = {"parts": list(map(list, term.parts))} if term.parts else {}
    return source | {"kind": term.kind, "levels": list(term.levels)} | parts


def _unpack_groups(entries: Any, predictors: tuple[Predictor, ...]) -> tuple[GroupTerm, ...]:
    expect(isinstance(entries, list), "the grouped terms are wrong")
    groups = tuple(
        GroupTerm(
            g["column"], tuple(Effect(e["column"], e["code"], e["name"]) for e in g["effects"]), g["name"]
        )
        for g in entries
    )
    for group in groups:
        expect(type(group.column) is int and isinstance(group.name, str), "a grouped term is wrong")
        expect(group.effects and all(_is_effect(e, predictors) for e in group.effects), "an effect is wrong")
    groupings = {j for j, term in enumerate(predictors) if term.kind == "group"}
    expect({group.column for group in groups} == groupings, "the grouped terms do not match the groupings")
    effects = [(group.column, e.column, e.code) for group in groups for e in group.effects]
    expect(len(set(effects)) == len(effects), "a grouping has an effect twice")
    return groups


def _is_effect(effect: Effect, predictors: tuple[Predictor, ...]) -> bool:
    column, code = effect.column, effect.code
    if type(column) is not int or not -1 <= column < len(predictors) or not isinstance(effect.name, str):
        return False
    if column == -1 or predictors[column].kind == "numeric":
        return code is None
    term = predictors[column]
    return term.kind != "group" and type(code) is int and 0 <= code < len(term.levels)


def _are_labels(levels: Any) -> bool:
    plain = all(isinstance(v, str | int) or (isinstance(v, float) and math.isfinite(v)) for v in levels)
    return isinstance(levels, list) and plain and len(set(levels)) == len(levels)


def _unpack_columns(entries: Any, arrays: Mapping[str, Any], x: Any) -> dict[str, pd.Series]:
    columns = {}
    for number, entry in enumerate(entries):
        name, values = entry["name"], entry["values"]
        expect(isinstance(name, str) and name not in columns, "a column's name is wrong")
        if values["type"] == "predictor":
            expect(type(values["position"]) is int and values["position"] >= 0, "a position is wrong")
            column = pd.Series(x[:, values["position"]], copy=False)
        else:
            column = tidy(pd.Series(unpack_vector(values, f"column.{number}", arrays)), name)
        expect(len(column) == len(x), f"column {name!r} has the wrong length")
        columns[name] = column
    return columns


def _unpack_design(meta: Any, held: Mapping[str, str], functions: Functions) -> Design:
    formula = meta["formula"]
    expect(formula is None or parse(formula).value == ("~",), "the formula is wrong")
    expect(isinstance(meta["named"], bool), "a flag is wrong")
    outcomes, predictors = (
        tuple(_unpack_term(t, held, functions) for t in meta[k]) for k in ("responses", "predictors")
    )
    kinds = ("numeric", "ordered") if len(outcomes) == 1 else ("numeric",)
    expect(all(term.kind in kinds for term in outcomes), "a response is not numeric")
    givens = {t["role"]: _unpack_term(t, held, functions, constant=True) for t in meta.get("givens", [])}
    expect(
        set(givens) <= {"offset", "trials"} and all(t.kind == "numeric" for t in givens.values()), "a given"
    )
    terms = (*outcomes, *predictors, *givens.values())
    expect(set(read_by(terms)) <= set(held), "a term reads a column that is not stored")
    expect(outcomes, "there is no response")
    surv = _unpack_surv(meta, outcomes[0].node, held, functions)
    return Design(formula, outcomes, predictors, held, meta["named"], functions, surv, givens=givens)


def _unpack_term(
    meta: Any, held: Mapping[str, str], functions: Functions, constant: bool = False
) -> Predictor:
    node = column_node(meta["column"]) if "column" in meta else parse(meta["expression"])
    own_functions(node, functions)  # This refuses any other function that is off the fixed list.
    kind, levels, names = meta["kind"], meta["levels"], variables(node, held)
    expect(names or constant, "a term reads no column")
    expect(kind in ("numeric", "factor", "ordered", "group"), "a term's kind is wrong")
    expect(kind != "numeric" or not (levels or factor_parts(node)), "a numeric term has levels")
    parts = meta.get("parts", [])
    expect(all(map(_are_labels, [levels, *parts])), "a factor's categories are wrong")
    term = Predictor(node.label, kind, tuple(levels), names, node, tuple(map(tuple, parts)))
    crossed = kind == "group" and node.kind == "chain"
    expect(not crossed or set(node.value) == {":"}, "a grouping is wrong")
    expect(len(parts) == (len(node.args) if crossed else 0), "a grouping's parts are wrong")
    expect(all(s.kind != "name" or s.value in held for s in term.sources), "a term reads no column")
    return term

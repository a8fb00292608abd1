"""A fit as a JSON document and arrays, and back. The layout is described in docs/model-file.md.

Loading trusts nothing: every size and index is checked before a compiled loop sees it.
"""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from iqbart import _core
from iqbart._common.arguments import choice, count, flag, number
from iqbart._common.arrays import FloatArray
from iqbart._data.binning import ABSENCE, FACTOR, MAX_CUTS, ORDINAL, Column
from iqbart._data.formulas.evaluator import Functions
from iqbart._data.formulas.training import Training
from iqbart._data.options import FAMILIES, MAX_LEVELS, Options, check_options
from iqbart._families.choice import named_family
from iqbart._families.family import Family
from iqbart._families.support import Support
from iqbart._families.working_scale import Bend, Response, Warp
from iqbart._fitted import Fitted, JointFitted
from iqbart._posterior.count_frame import CountFrame
from iqbart._posterior.donors import Donors
from iqbart._posterior.forest import Draws, Forest
from iqbart._posterior.posterior import Posterior
from iqbart._posterior.tails import Tails
from iqbart._storage.centre_codec import pack_centre, unpack_centre
from iqbart._storage.pandas_codec import Arrays, expect, stored
from iqbart._storage.training_codec import pack_training, unpack_training

NODE_FIELDS = ("column", "low", "high", "missing_left", "value")


def _pack_component(fit: Fitted) -> tuple[dict[str, Any], Arrays]:
    posterior, path = fit.posterior, fit.rate_path
    response, draws = posterior.response, posterior.draws
    support, forest = response.support, draws.forest
    meta: dict[str, Any] = {
        "options": asdict(posterior.options),
        "learning_rate": posterior.learning_rate,
        "rate_path": None if path is None else path.to_dict("list"),
        "columns": [[c.predictor, c.kind, len(c.cuts), c.has_missing] for c in posterior.columns],
        "response": {
            "centre": response.centre,
            "scale": response.scale,
            "bend": response.bend and [response.bend.anchor, response.bend.width],
            "margins": list(response.margins),
            "lattice": [support.origin, support.step, support.per_unit],
        },
    }
    arrays = {
        **{f"node.{name}": forest.nodes[name] for name in NODE_FIELDS},
        "gamma": forest.gamma,
        "tau": forest.tau,
        "shape": forest.shape,
        "sigma": draws.sigma,
        "shares": draws.shares,
        "tally": draws.tally,
        "values": support.values,
        "atoms": support.atoms,
        "gaps": response.gaps,
        "bounds": np.array([support.lower, support.upper]),
        "cuts": np.concatenate([np.empty(0), *(column.cuts for column in posterior.columns)]),
    }
    for name, warp in ("warp", response.warp), ("averaged", posterior.averaged and posterior.averaged.warp):
        arrays |= {name: np.array([warp.source, warp.target])} if warp else {}
    tails, counts = posterior.tails, posterior.counts
    meta |= {
        "family": posterior.family.name,
        "tails": tails and [tails.start, tails.inner],
        "counts": counts and [counts.dispersion, *counts.usual, counts.shift, counts.stretch],
    }
    arrays |= {"tails": np.array([tails.shape, tails.scale])} if tails else {}
    meta["centre"], own = pack_centre(posterior.centre) if posterior.centre else (None, {})
    arrays |= own
    return meta, arrays if fit.x_test is None else {**arrays, "x_test": fit.x_test}


def pack(fit: Fitted | JointFitted, *, pickling: bool = False) -> tuple[dict[str, Any], Arrays]:
    """Return a fit as a JSON document and arrays."""
    training, training_arrays = pack_training(fit.training, pickling=pickling)
    arrays = {f"training/{name}": array for name, array in training_arrays.items()}
    components = []
    for j, component in enumerate(fit.components if isinstance(fit, JointFitted) else [fit]):
        meta, own = _pack_component(component)
        components.append(meta)
        arrays.update({f"{j}/{name}": array for name, array in own.items()})
    return {"options": asdict(fit.options), "training": training, "components": components}, arrays


def _floats(arrays: Arrays, name: str, length: int | None = None, increasing: bool = False) -> FloatArray:
    values = stored(arrays, name, "f").astype(np.float64)
    expect(np.isfinite(values).all() and length in (None, len(values)), f"{name} has a wrong length or value")
    expect(not increasing or (np.diff(values) > 0).all(), f"{name} is out of order")
    return values


def _unpack_columns(entries: Any, cuts: FloatArray, p: int) -> list[Column]:
    columns, at = [], 0
    for predictor, kind, size, has_missing in entries:
        own = cuts[at : at + count("cuts", size, 1, MAX_CUTS)]
        at += len(own)
        expect(kind in (ORDINAL, FACTOR, ABSENCE) and len(own) == size, "a column is malformed")
        expect((own[1:] > own[:-1]).all() and not np.isnan(own).any(), "a column's cuts are out of order")
        columns.append(
            Column(count("predictor", predictor, 0, p - 1), kind, own, flag("missing", has_missing))
        )
    expect(at == len(cuts), "the cuts do not match the columns")
    return columns


def _unpack_warp(arrays: Arrays, name: str) -> Warp | None:
    if name not in arrays:
        return None
    knots = stored(arrays, name, "f", 2).astype(np.float64)
    is_table = len(knots) == 2 and knots.shape[1] > 1 and np.isfinite(knots).all()
    expect(is_table and (np.diff(knots) > 0).all(), f"{name} is malformed")
    return Warp(*knots)


def _unpack_response(meta: Any, arrays: Arrays) -> Response:
    lower, upper = stored(arrays, "bounds", "f").tolist()
    origin, step, per_unit = (number("lattice", value) for value in meta["lattice"])
    values, atoms = _floats(arrays, "values", increasing=True), _floats(arrays, "atoms", increasing=True)
    gaps = _floats(arrays, "gaps", len(atoms))
    expect(
        lower < upper and step >= 0 and per_unit > 0 and len(values) != 1 and (gaps >= 0).all(),
        "the support is wrong",
    )
    bend = meta["bend"] and Bend(number("anchor", meta["bend"][0]), number("width", meta["bend"][1], 0))
    support = Support(lower, upper, origin, step, per_unit, values, atoms)
    low, high = (number("margin", margin) for margin in meta["margins"])
    expect(
        min(low, high) >= 0 and np.isfinite([lower if low else 0, upper if high else 0]).all(),
        "a margin is wrong",
    )
    centre, scale = number("centre", meta["centre"]), number("scale", meta["scale"], 0)
    return Response(support, bend or None, gaps, centre, scale, (low, high), _unpack_warp(arrays, "warp"))


def _unpack_draws(arrays: Arrays, options: Options, columns: list[Column]) -> Draws:
    nodes = np.empty(len(stored(arrays, "node.column", "i")), _core.NODE)
    for name in NODE_FIELDS:
        field = stored(arrays, f"node.{name}", "iuf")
        expect(field.dtype == nodes[name].dtype and len(field) == len(nodes), f"node.{name} is malformed")
        nodes[name] = field
    tau = _floats(arrays, "tau", increasing=True)
    expect(1 <= len(tau) <= MAX_LEVELS and 0 < tau[0] <= tau[-1] < 1, "the levels are out of range")
    expect(
        len(tau) > 1 if options.fixed_tau is None else tuple(tau) == options.fixed_tau, "the levels are wrong"
    )
    gamma, shape = _floats(arrays, "gamma", options.ndpost), _floats(arrays, "shape", len(tau))
    forest = Forest(nodes, gamma, tau, options.trees(), len(columns), shape)
    shares, tally = stored(arrays, "shares", "f", 2), stored(arrays, "tally", "i", 3)
    expect(
        shares.shape == (options.ndpost if options.sparse else 1, len({c.predictor for c in columns})),
        "shares",
    )
    expect(tally.shape == (2, 4, 2), "the counts of moves are malformed")
    return Draws(forest, _floats(arrays, "sigma", options.ndpost), shares, tally)


def _unpack_tails(meta: Any, arrays: Arrays, forest: Forest) -> Tails:
    start = count("start", meta[0], 0, (len(forest.tau) - 2) // 2)
    inner, table = count("inner", meta[1], start + 1, len(forest.tau) - 1), stored(arrays, "tails", "f", 3)
    is_sound = table.shape == (2, len(forest), 2) and (np.abs(table[0]) < 3).all() and (table[1] > 0).all()
    expect(is_sound and np.isfinite(table).all(), "the tails are malformed")
    return Tails(start, inner, *table.astype(np.float64))


def _unpack_counts(meta: Any, family: Family) -> CountFrame:
    dispersion, offset, trials, shift, stretch = (number("counts", value) for value in meta)
    expect(
        family.counts and 1e-9 < dispersion < 1e3 and trials >= 1 and stretch > 0, "the counts are malformed"
    )
    return CountFrame(family, dispersion, (offset, trials), shift, stretch)


def _unpack_component(meta: Any, arrays: Arrays, training: Training) -> Fitted:
    options, p = check_options(meta["options"]), training.x.shape[1]
    columns = _unpack_columns(meta["columns"], stored(arrays, "cuts", "f"), len(training.design.predictors))
    response, draws = _unpack_response(meta["response"], arrays), _unpack_draws(arrays, options, columns)
    nlabel = [len(predictor.levels) for predictor in training.design.predictors]
    centre = None if meta["centre"] is None else unpack_centre(meta["centre"], arrays, nlabel, options.ndpost)
    averaged = replace(response, warp=warp) if (warp := _unpack_warp(arrays, "averaged")) else None
    rate = number("learning_rate", meta["learning_rate"])
    family = named_family(choice("family", meta["family"], FAMILIES), training.design)
    tails = None if meta["tails"] is None else _unpack_tails(meta["tails"], arrays, draws.forest)
    counts = None if meta["counts"] is None else _unpack_counts(meta["counts"], family)
    expect(centre and not tails if counts else not family.has_sizes, "the family does not match the fit")
    expect(len(response.support.values) or not family.is_categorical, "the categories are missing")
    posterior = Posterior(options, columns, response, draws, rate, centre, averaged, family, tails, counts)
    posterior = replace(posterior, donors=Donors(training.x, training.design.is_factor, training.weights))
    x_test = stored(arrays, "x_test", "f", 2) if "x_test" in arrays else None
    expect(x_test is None or x_test.shape[1] == p, "x_test does not match the predictors")
    path = None if meta["rate_path"] is None else pd.DataFrame(meta["rate_path"])
    return Fitted(training, posterior, path, x_test)


def unpack(
    meta: Any, arrays: Arrays, functions: Functions | None = None, index: pd.Index | None = None
) -> Fitted | JointFitted:
    """Rebuild a fit from `pack`. A pickle may supply the user's functions and the rows' index."""

    def under(folder: object) -> Arrays:
        return {
            name.partition("/")[2]: array for name, array in arrays.items() if name.startswith(f"{folder}/")
        }

    training = unpack_training(meta["training"], under("training"), functions, index)
    expect(len(meta["components"]) == training.y.shape[1], "the fits do not match the responses")
    if len(meta["components"]) == 1:
        return _unpack_component(meta["components"][0], under(0), training)
    options = check_options(meta["options"])
    fits = [
        _unpack_component(own, under(j), training.component(j)) for j, own in enumerate(meta["components"])
    ]
    expect(
        all(f.options.ndpost == options.ndpost and not f.options.fixed_tau for f in fits),
        "the fits do not match",
    )
    return JointFitted(training, options, tuple(fits))

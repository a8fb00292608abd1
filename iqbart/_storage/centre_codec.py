"""The smooth centre's part of a model file: written as it is, and checked in full when read."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from iqbart._common.arguments import count, number
from iqbart._common.arrays import Positions
from iqbart._common.blas import one_blas_thread
from iqbart._posterior.centre import SCATTER, Centre
from iqbart._posterior.function import Function
from iqbart._posterior.group_effects import EFFECT_FIELDS, MAX_DEGREE, GroupEffects
from iqbart._posterior.inputs import FIELDS, UNSEEN, Inputs
from iqbart._posterior.neighbours import NEIGHBOURS, Local, Neighbours
from iqbart._posterior.surface import Basis, Kernel, Surface
from iqbart._storage.pandas_codec import Arrays, expect, stored

FUNCTIONS = ("location", "log_scale")
SINGLE = ("deviations", "heights", "places", "local.table")  # the arrays in single precision


def _pack_function(function: Function) -> tuple[dict[str, Any], Arrays]:
    meta: dict[str, Any] = {"surfaces": [], "groups": [term.column for term in function.groups]}
    arrays: Arrays = {"member": function.member}
    for k, surface in enumerate(function.surfaces):
        kernel = surface.basis.kernel
        meta["surfaces"].append([kernel.smooth, kernel.rough, surface.in_noise])
        arrays |= {f"{k}.relevance": kernel.relevance, f"{k}.landmarks": surface.basis.landmarks}
        arrays |= {f"{k}.{name}": getattr(surface, name) for name in ("mean", "deviations", "waves")}
    for k, term in enumerate(function.groups):
        arrays |= {
            f"group{k}.{name}": getattr(term, name)
            for name in ("table", "mean", "deviations", "which", "roots")
        }
    return meta, arrays


def pack_centre(centre: Centre) -> tuple[dict[str, Any], Arrays]:
    meta: dict[str, Any] = {"share": centre.share, "shift": centre.shift, "local": bool(centre.local)}
    arrays = {
        "inputs": centre.inputs.table,
        "level": centre.level,
        "limits": centre.limits,
    }
    if local := centre.local:
        arrays |= {"local.waves": local.waves, "local.heights": local.heights}
        arrays |= {f"local.{each.name}": getattr(local.neighbours, each.name) for each in fields(Neighbours)}
    for name in FUNCTIONS:
        meta[name], own = _pack_function(getattr(centre, name))
        arrays |= {f"{name}.{key}": array for key, array in own.items()}
    return meta, {f"centre.{name}": array for name, array in arrays.items()}


def _array(arrays: Arrays, name: str, *shape: int | None, finite: bool = True) -> NDArray[Any]:
    """Return an array of this shape, in which None stands for any size but zero."""
    array = stored(arrays, f"centre.{name}", "f", len(shape))
    fits = all(
        found > 0 if size is None else found == size for size, found in zip(shape, array.shape, strict=True)
    )
    expect(fits and (np.isfinite(array).all() or not finite), f"centre.{name} is malformed")
    return array.astype(np.float32 if name.endswith(SINGLE) else np.float64, copy=False)


def _by_draw(arrays: Arrays, name: str, ndraw: int, limit: int) -> Positions:
    positions = stored(arrays, f"centre.{name}", "i")
    expect(
        len(positions) == ndraw and 0 <= positions.min() <= positions.max() < limit, f"centre.{name} is wrong"
    )
    return positions.astype(np.intp)


def _unpack_surface(meta: Any, arrays: Arrays, name: str, ninput: int, ndraw: int) -> Surface:
    smooth, rough = number("smooth", meta[0], 0), number("rough", meta[1])
    landmarks = _array(arrays, f"{name}.landmarks", None, ninput)
    waves, size = _array(arrays, f"{name}.waves", ninput, None), 1 + ninput + len(landmarks)
    basis = Basis(Kernel(_array(arrays, f"{name}.relevance", 2, ninput), smooth, rough), landmarks)
    deviations = _array(arrays, f"{name}.deviations", ndraw, size + 2 * waves.shape[1])
    with one_blas_thread():
        expect(rough >= 0 and np.isfinite(basis.whitener).all(), f"the kernel of centre.{name} is wrong")
    return Surface(
        basis, _array(arrays, f"{name}.mean", size), deviations, waves, number("in_noise", meta[2])
    )


def _unpack_term(column: Any, arrays: Arrays, name: str, nlabel: Sequence[int], ndraw: int) -> GroupEffects:
    table = _array(arrays, f"{name}.table", len(EFFECT_FIELDS), None)
    known = np.isin(table[0], np.arange(-1, len(nlabel))) & np.isin(table[2], np.arange(MAX_DEGREE + 1))
    expect((known & ((table[2] == 0) | (table[3] < table[4]))).all(), f"an effect of centre.{name} is wrong")
    column, width = count("column", column, 0, len(nlabel) - 1), table.shape[1]
    mean = _array(arrays, f"{name}.mean", None, width)
    expect(len(mean) == nlabel[column], f"the effects of centre.{name} do not match the groups' labels")
    deviations = _array(arrays, f"{name}.deviations", None, *mean.shape)
    which = _by_draw(arrays, f"{name}.which", ndraw, len(deviations))
    roots = _array(arrays, f"{name}.roots", ndraw, width, width)
    return GroupEffects(column, table, mean, deviations, which, roots)


def _unpack_function(
    meta: Any, arrays: Arrays, name: str, ninput: int, nlabel: Sequence[int], ndraw: int
) -> Function:
    member = _by_draw(arrays, f"{name}.member", ndraw, len(meta["surfaces"]))
    surfaces = tuple(
        _unpack_surface(own, arrays, f"{name}.{k}", ninput, int(np.sum(member == k)))
        for k, own in enumerate(meta["surfaces"])
    )
    groups = tuple(
        _unpack_term(column, arrays, f"{name}.group{k}", nlabel, ndraw)
        for k, column in enumerate(meta["groups"])
    )
    return Function(surfaces, member, groups)


def _unpack_local(arrays: Arrays, ninput: int, ndraw: int) -> Local:
    metric, settings = _array(arrays, "local.metric", ninput, None), _array(arrays, "local.settings", 3)
    places, waves = (
        _array(arrays, "local.places", None, metric.shape[1]),
        _array(arrays, "local.waves", ninput, None),
    )
    table = _array(arrays, "local.table", len(places), 3)
    is_sound = len(places) > NEIGHBOURS and (settings > 0).all() and (table[:, 1:] > 0).all()
    expect(is_sound, "the centre's local part is malformed")
    heights = _array(arrays, "local.heights", ndraw, 2 * waves.shape[1])
    return Local(Neighbours(metric, places, table, settings), waves, heights)


def unpack_centre(meta: Any, arrays: Arrays, nlabel: Sequence[int], ndraw: int) -> Centre:
    """`nlabel` has the number of labels of each predictor."""
    ninput, npredictor = stored(arrays, "centre.inputs", "f", 2).shape[1], len(nlabel)
    table = _array(arrays, "inputs", len(FIELDS), ninput, finite=False)
    known = np.isin(table[0], np.arange(npredictor)) & np.isin(table[1], np.arange(UNSEEN + 1))
    expect(
        known.all() and not np.isnan(table).any() and (table[[5, 7]] > 0).all(),
        "an input of the centre is wrong",
    )
    level, limits = _array(arrays, "level", 4), _array(arrays, "limits", 4)
    expect(level[3] > 0 and 0 <= number("share", meta["share"]) <= 1, "the centre is malformed")
    return Centre(
        Inputs(table),
        _unpack_function(meta["location"], arrays, "location", ninput, nlabel, ndraw),
        _unpack_function(meta["log_scale"], arrays, "log_scale", ninput + 1, nlabel, ndraw),
        level,
        limits,
        meta["share"],
        number("shift", meta["shift"]),
        _unpack_local(arrays, ninput + len(SCATTER) * len(meta["location"]["groups"]), ndraw)
        if meta["local"]
        else None,
    )

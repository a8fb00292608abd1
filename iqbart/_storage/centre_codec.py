"""The smooth centre's part of a model file: written as it is, and checked in full when read."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from iqbart._common.arguments import number
from iqbart._common.blas import one_blas_thread
from iqbart._model.centre import Centre
from iqbart._model.inputs import FIELDS, UNSEEN, Inputs
from iqbart._model.surface import Basis, Kernel, Surface
from iqbart._storage.pandas_codec import Arrays, expect, stored

SURFACES = ("location", "log_scale")


def pack_centre(centre: Centre) -> tuple[dict[str, Any], Arrays]:
    meta: dict[str, Any] = {"share": centre.share, "shift": centre.shift}
    arrays = {
        "inputs": centre.inputs.table,
        "level": centre.level,
        "limits": centre.limits,
        "donors": centre.donors,
    }
    for name in SURFACES:
        surface: Surface = getattr(centre, name)
        kernel = surface.basis.kernel
        meta[name] = [kernel.smooth, kernel.rough, surface.in_noise]
        arrays |= {
            f"{name}.relevance": kernel.relevance,
            f"{name}.landmarks": surface.basis.landmarks,
            f"{name}.mean": surface.mean,
            f"{name}.deviations": surface.deviations,
            f"{name}.waves": surface.waves,
        }
    return meta, {f"centre.{name}": array for name, array in arrays.items()}


def _array(arrays: Arrays, name: str, *shape: int | None, finite: bool = True) -> NDArray[Any]:
    array = stored(arrays, f"centre.{name}", "f", len(shape))
    fits = all(size in (None, found) for size, found in zip(shape, array.shape, strict=True))
    expect(fits and array.size and (np.isfinite(array).all() or not finite), f"centre.{name} is malformed")
    return array.astype(np.float32 if name.endswith("deviations") else np.float64, copy=False)


def _unpack_surface(meta: Any, arrays: Arrays, name: str, ninput: int, ndraw: int) -> Surface:
    smooth, rough = number("smooth", meta[name][0], 0), number("rough", meta[name][1])
    landmarks, waves = (
        _array(arrays, f"{name}.landmarks", None, ninput),
        _array(arrays, f"{name}.waves", ninput, None),
    )
    basis = Basis(Kernel(_array(arrays, f"{name}.relevance", 2, ninput), smooth, rough), landmarks)
    size = 1 + ninput + len(landmarks)
    deviations = _array(arrays, f"{name}.deviations", ndraw, size + 2 * waves.shape[1])
    with one_blas_thread():
        expect(rough >= 0 and np.isfinite(basis.whitener).all(), f"the kernel of centre.{name} is wrong")
    return Surface(
        basis, _array(arrays, f"{name}.mean", size), deviations, waves, number("in_noise", meta[name][2])
    )


def unpack_centre(meta: Any, arrays: Arrays, npredictor: int, ndraw: int) -> Centre:
    table = _array(arrays, "inputs", len(FIELDS), None, finite=False)
    known = np.isin(table[0], np.arange(npredictor)) & np.isin(table[1], np.arange(UNSEEN + 1))
    expect(
        known.all() and not np.isnan(table).any() and (table[[5, 7]] > 0).all(),
        "an input of the centre is wrong",
    )
    ninput, level, limits = table.shape[1], _array(arrays, "level", 4), _array(arrays, "limits", 4)
    expect(level[3] > 0 and 0 <= number("share", meta["share"]) <= 1, "the centre is malformed")
    return Centre(
        Inputs(table),
        _unpack_surface(meta, arrays, "location", ninput, ndraw),
        _unpack_surface(meta, arrays, "log_scale", ninput + 1, ndraw),
        level,
        limits,
        meta["share"],
        number("shift", meta["shift"]),
        _array(arrays, "donors", None, npredictor, finite=False),
    )

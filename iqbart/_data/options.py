"""The checked options of a fit."""

from __future__ import annotations

import difflib
import numbers
from collections.abc import Callable, Iterable, Mapping, Sized
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from iqbart._common.arguments import choice, count, flag, levels, number, seed_value
from iqbart._common.parallel import cpu_count, in_parallel
from iqbart._data.binning import MAX_CUTS

MAX_LEVELS = 255
SCHEMES = ("grid", "integrated", "independent", "shared", "refresh")
RATES = ("auto", "cv", "bootstrap")
COPIES = ("auto", "separate", "duplicates")
FAMILIES = ("continuous", "count", "binary", "ordinal", "binomial")
_AT_PREDICTION = "Choose quantile levels in predict(newdata, tau). To fit only some of them, use fixed_tau=."
_INSTEAD = {
    "tau": _AT_PREDICTION,
    "quantiles": _AT_PREDICTION,
    "random_state": "Use seed=.",
    "n_jobs": "Use nthread=.",
    "w": "Use weights=, which count rows, or sampling_weights=.",
    "offset": "Add offset(z) to the formula.",
    "cluster": "Add cluster(id) to the formula.",
}


def _not_negative(name: str, value: Any, high: float) -> float:
    if not 0 <= (checked := number(name, value)) <= high:
        raise ValueError(f"{name} must be from 0 to {high:g}, not {value!r}.")
    return checked


def _fixed_levels(name: str, given: Any) -> tuple[float, ...]:
    tau = np.unique(levels(given, name))
    if len(tau) > MAX_LEVELS:
        raise ValueError(f"{name} has {len(tau)} values. Give at most {MAX_LEVELS}, or leave it out.")
    return tuple(tau.tolist())


def _rate(name: str, value: Any) -> float | str:
    if isinstance(value, str):
        return choice(f"{name}, unless a positive number,", value, RATES)
    return number(name, value, 0)


def _automatic_flag(name: str, value: Any) -> bool | str:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if not isinstance(value, str) or value != "auto":
        raise ValueError(f"{name} must be 'auto', True or False, not {value!r}.")
    return value


def _bounds(name: str, value: Any) -> tuple[float, float]:
    usage = f"{name} must be (low, high), with None or an infinity for an open end, not {value!r}."
    if isinstance(value, str | Mapping) or not isinstance(value, Sized) or len(value) != 2:
        raise TypeError(usage)
    ends = [absent if end is None else end for end, absent in zip(value, (-np.inf, np.inf), strict=True)]  # type: ignore[call-overload]
    if not all(isinstance(end, numbers.Real) and not isinstance(end, bool) for end in ends):
        raise TypeError(usage)
    if not ends[0] < ends[1]:
        raise ValueError(usage)
    return float(ends[0]), float(ends[1])


def _checked(check: Callable[..., Any], *limits: Any, or_none: bool = False) -> Any:
    """Declare an option that `check(name, value, *limits)` must pass."""

    def run(name: str, value: Any) -> Any:
        return None if or_none and value is None else check(name, value, *limits)

    return field(metadata={"check": run})


@dataclass(frozen=True)
class Options:
    """Each option with its check. See `iqbart` for the meanings and defaults."""

    ntree: int | None = _checked(count, or_none=True)
    base: float = _checked(number, 0, 1)
    power: float = _checked(_not_negative, 100)
    k: float | None = _checked(number, 1e-6, 1e6, or_none=True)
    numcut: int = _checked(count, 1, MAX_CUTS)
    sparse: bool = _checked(flag)
    ndpost: int = _checked(count)
    nskip: int | None = _checked(count, 0, or_none=True)
    keepevery: int | None = _checked(count, or_none=True)
    nchain: int = _checked(count)
    nthread: int | None = _checked(count, or_none=True)
    seed: int = _checked(lambda _, seed: seed_value(seed))
    verbose: bool | None = _checked(flag, or_none=True)
    monotone: bool = _checked(flag)
    learning_rate: float | str = _checked(_rate)
    rate_scale: float = _checked(number, 1e-6, 1e6)
    local_rate: bool = _checked(flag)
    cv_folds: int = _checked(count, 2)
    cv_ordered: bool = _checked(flag)
    nboot: int = _checked(count, 2)
    band_level: float = _checked(number, 0, 1)
    augment: str = _checked(choice, SCHEMES)
    nrep: int = _checked(count)
    ntau: int = _checked(count, 2, MAX_LEVELS)
    fixed_tau: tuple[float, ...] | None = _checked(_fixed_levels, or_none=True)
    transform: bool = _checked(flag)
    discrete: bool = _checked(flag)
    centre: bool = _checked(flag)
    tau_prob: float | None = _checked(number, 0, 1, or_none=True)
    leaf_power: float = _checked(_not_negative, 4)
    smooth: bool | str = _checked(_automatic_flag)
    bounds: tuple[float, float] | None = _checked(_bounds, or_none=True)
    thin_bins: bool | str = _checked(_automatic_flag)
    copies: str = _checked(choice, COPIES)
    family: str = _checked(choice, ("auto", *FAMILIES))

    @property
    def threads(self) -> int:
        """The threads to use here and now, which for a loaded fit may be on another machine."""
        return 1 if in_parallel() else self.nthread or cpu_count()

    @property
    def adapts_rate(self) -> bool:
        return isinstance(self.learning_rate, str)

    @property
    def has_grid(self) -> bool:
        """Whether every row has every one of the `ntau` bins, unless they are thinned."""
        return self.fixed_tau is None and self.augment in ("grid", "integrated")

    def trees(self, share: float = 0.0) -> int:
        """Return `ntree`. Its default falls as the smooth centre's share rises."""
        return self.ntree or round(200 - 150 * share)

    def lengths(self, share: float = 0.0) -> tuple[int, int]:
        """Return `nskip` and `keepevery`. Their defaults fall as the smooth centre's share rises."""
        nskip, keepevery = round(500 - 350 * share), round(2 - share)
        return nskip if self.nskip is None else self.nskip, self.keepevery or keepevery

    @property
    def chain_sizes(self) -> list[int]:
        """The draws that each chain keeps."""
        return [(self.ndpost + self.nchain - 1 - chain) // self.nchain for chain in range(self.nchain)]


def refuse_unknown(names: Iterable[str]) -> None:
    for name in names:
        known = [*Options.__annotations__, "formula", "data", "x_train", "y_train", "x_test"]
        known += ["weights", "sampling_weights"]
        near = difflib.get_close_matches(name.replace(".", "_"), known, 1)
        hint = _INSTEAD.get(name) or (f"Did you mean {near[0]!r}?" if near else "See help(iqbart).")
        raise TypeError(f"iqbart() has no argument {name!r}. {hint}")


def check_options(given: Mapping[str, Any]) -> Options:
    """Check every option, alone and together."""
    out = {each.name: each.metadata["check"](each.name, given[each.name]) for each in fields(Options)}
    options = Options(**out | {"nchain": min(out["nchain"], out["ndpost"])})
    if options.fixed_tau is not None and options.augment != "grid":
        raise ValueError("fixed_tau and augment both choose the quantile levels. Leave out one of them.")
    if options.thin_bins is True and not options.has_grid:
        raise ValueError(
            "thin_bins=True needs the default grid of quantile levels. Leave it out, or leave out fixed_tau "
            "and augment."
        )
    if options.augment == "shared":
        count("nrep, with augment='shared',", options.nrep, 2, MAX_LEVELS - 2)
    if options.rate_scale != 1 and not options.adapts_rate:
        raise ValueError("rate_scale multiplies the automatic rate. Leave out either it or learning_rate.")
    return options

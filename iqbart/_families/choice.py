"""Choose the family, from the formula, the responses and `family=`."""

from __future__ import annotations

import numpy as np

from iqbart._common.arrays import FloatArray
from iqbart._data.formulas.design import Design
from iqbart._data.formulas.specials import is_logarithm
from iqbart._data.options import Options
from iqbart._data.sample import Data
from iqbart._families.family import Family
from iqbart._families.ties import find_support


def named_family(name: str, design: Design) -> Family:
    return Family(name, design.column_of("offset"), design.column_of("trials"), design.outcomes[0].levels)


def _are_counts(y: FloatArray) -> bool:
    return bool(y.min() >= 0 and y.max() < 2**50 and (y == np.rint(y)).all())


def _is_log_exposure(design: Design, data: Data) -> bool:
    """Say whether the offset is a logarithm as written, or else suits log y better than y (Box and Cox)."""
    offset, logs = data.x[:, design.column_of("offset")], np.log(data.y + 0.5)
    as_rate = np.std(logs - offset) * np.exp(logs.mean())
    return is_logarithm(design.givens["offset"].node) or bool(as_rate < np.std(data.y - offset))


def _automatic(design: Design, data: Data, options: Options) -> str:
    if labels := design.outcomes[0].levels:
        return "binary" if len(labels) == 2 else "ordinal"
    if "trials" in design.givens:
        return "binomial"
    if design.surv is not None or not options.discrete or not _are_counts(data.y):
        return "continuous"
    if "offset" in design.givens:
        return "count" if _is_log_exposure(design, data) else "continuous"
    if data.y.max() == 1:
        return "binary"
    support = find_support(data.y, data.weights)
    is_open = (support.upper if options.bounds is None else options.bounds[1]) == np.inf
    return "count" if data.y.min() == 0 and support.is_discrete and is_open else "continuous"


def _fault(family: Family, design: Design, data: Data, options: Options) -> str | None:
    """Return why a family cannot go with the rest, and what to do."""
    name, y = family.name, data.y
    if name != "continuous" and design.surv is not None:
        return "it cannot be censored. Leave out Surv(), or family= and trials()"
    if name != "continuous" and not options.discrete:
        return "it is discrete. Leave out discrete=False"
    if family.labels and not family.is_categorical:
        return "the response is a factor. Leave out family=, or code the response as numbers"
    if (name == "binomial") != (family.trials is not None):
        return "trials() and family='binomial' go together. Write k | trials(n) ~ x, and leave out family="
    if family.is_categorical and family.offset is not None:
        return "it takes no offset. For an offset on the log odds, write y | trials(1) with y as 0 and 1"
    if name == "binary" and not np.isin(y, (0, 1)).all():
        return "it must be 0 and 1, a logical or two categories. Recode the response"
    if family.counts and not _are_counts(y):
        return "it must be whole numbers from 0. Correct the response, or give family='continuous'"
    if name == "binomial" and (y > family.sizes(data.x)).any():
        return "some rows have more successes than trials. Correct them"
    if family.has_sizes and (options.fixed_tau is not None or not options.adapts_rate):
        return "with offset() or trials() it takes no fixed_tau or numeric learning_rate. Leave those out"
    if options.bounds is not None and family.givens:
        return "with offset() or trials() its bounds differ between rows. Leave out bounds"
    return None


def choose_family(design: Design, data: Data, options: Options) -> Family:
    name = _automatic(design, data, options) if options.family == "auto" else options.family
    family = named_family(name, design)
    if fault := _fault(family, design, data, options):
        raise ValueError(f"The response {design.responses[0]!r} has the family {name!r}, so {fault}.")
    return family

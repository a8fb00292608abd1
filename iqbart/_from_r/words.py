"""Python's errors and warnings, reworded for a reader who writes R."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

_QUOTED = r"""(?<![\w\]])(?:'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*")"""  # The user's own text, which stays.
_ITEM = rf"(?:{_QUOTED}|[-\w.]+)"
_COLUMN = rf"(?:data|x_train)\[(?P<column>{_QUOTED})\]"


def _column(call: str) -> Callable[[re.Match[str]], str]:
    return lambda found: call.format(found["column"][1:-1])


# The first pattern that matches at a place wins there.
_WORDS: list[tuple[str, str | Callable[[re.Match[str]], str]]] = [
    (_QUOTED, r"\g<0>"),
    (r"read_csv's decimal=, thousands= or na_values=", "read.csv's dec= or na.strings="),
    (rf"pd\.to_numeric\({_COLUMN}\)", _column("as.numeric({})")),
    (rf"pd\.to_datetime\({_COLUMN}, format=\.\.\.\)", "as.Date() or as.POSIXct(), giving its format"),
    (rf"{_COLUMN}(?:\.str\.\w+\([^)]*\))+", _column("tolower(trimws({}))")),
    (r"give (it|the column) a categorical dtype", r"make \1 a factor"),
    (r"give the column an ordered categorical dtype", "make the column an ordered factor"),
    (r"iqbart\.stats\b", "iq_stat()"),
    (r"\bsampling_weights\b", "sampling.weights"),
    (r"Use density for the probability of a count and cdf", 'Use type = "density" for a count, and "cdf"'),
    (r"pd\.to_numeric", "as.numeric()"),
    (r"pd\.to_datetime(?:\(\.\.\., format=\.\.\.\))?", "as.Date()"),
    (r" or make it the index", ""),
    (r" A Series is matched to the data by its index\.", ""),
    (r" and call reset_index\(drop=True\)", ""),
    (r"forecast_many(?:\(\.\.\., by=\.\.\.\))?", "by="),
    (r"; see \.failures", ""),
    (r"predict, mean or sample", "predict or simulate"),
    (r"plots\.worm", 'iq_calibration(fit, type = "worm")'),
    (r"help\(iqbart\)", "?iqbart"),
    (r"\btau_ref\b", "tau.ref"),
    (r"Run `pip install [\w-]+`, or install iqbart with its \[all\] extra", "Run install_iqbart() again"),
    (r"at (?:index|position) (\d+)\b", lambda found: f"in row {int(found[1]) + 1}"),
    (r"\b(?:np\.inf|math\.inf)\b", "Inf"),
    (r"\b(?:True|False)\b", lambda found: found[0].upper()),
    (r"\bNone\b", "NULL"),
    (r"\bNaN\b", "NA"),
    (rf"(?<==)\{{({_QUOTED}): \[\.\.\.\]\}}", r"list(\1 = c(...))"),
    (rf"(?<=[= ])\[({_ITEM}(?:, {_ITEM})*)\]", lambda found: f"c({in_r(found[1])})"),
    (r"(?<=bounds=)\(", "c("),
]
_PATTERNS = [(re.compile(pattern), wording) for pattern, wording in _WORDS]


def in_r(message: str) -> str:
    """Return the message with R's functions, constants and row numbers in place of Python's."""
    parts, at = [], 0
    while at < len(message):
        for pattern, wording in _PATTERNS:
            if found := pattern.match(message, at):
                parts.append(wording(found) if callable(wording) else found.expand(wording))
                at = found.end()
                break
        else:
            parts.append(message[at])
            at += 1
    return "".join(parts)


def settings_in_r(report: str) -> str:
    """Reword only settings such as smooth=False, in a report whose tables hold the user's names unquoted."""
    return re.sub(r"(?<=[a-z]=)(?:True|False)\b", lambda found: found[0].upper(), report)


def as_printed(value: object) -> str:
    """Return a label as R prints it."""
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    return f"{value:.15g}" if isinstance(value, float) else str(value)

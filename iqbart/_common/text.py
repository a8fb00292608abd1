"""Counts and lists as they appear in messages."""

from __future__ import annotations

from collections.abc import Sequence


def many(number: int, noun: str) -> str:
    """Return "1 row" or "2,000 rows"."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def listed(values: Sequence[object], limit: int = 5) -> str:
    """Return the first few values quoted, and how many more there are."""
    shown = ", ".join(map(repr, values[:limit]))
    return shown if len(values) <= limit else f"{shown} and {len(values) - limit:,} more"

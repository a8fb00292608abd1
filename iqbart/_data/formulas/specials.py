"""The terms that other packages give a meaning: offset(), cluster(), trials(), and a few synonyms."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace

from iqbart._data.formulas.bars import is_bar, ungrouped
from iqbart._data.formulas.syntax import Node, parse

_RANDOM = ("frailty", "frailty.gamma", "frailty.gaussian", "frailty.t", "Error")
_STRUCTURES = ("cs", "ar1", "toep", "homdiag")
SPECIALS = ("offset", "cluster", "strata", "us", "diag", *_RANDOM, *_STRUCTURES)


def special(node: Node, own: Collection[str]) -> str | None:
    """Return the name of a special term, unless the user has a function of their `own` by that name."""
    name = node.value.rpartition("::")[2] if node.kind == "call" else None
    return name if name in SPECIALS and node.value not in own else None


def argument(node: Node) -> Node:
    if len(node.args) != 1 or any(node.keywords):
        raise ValueError(f"In {node.text}: {node.value}() takes one unnamed argument here.")
    return node.args[0]


def translated(node: Node, own: Collection[str]) -> Node:
    """Return the right side of a formula with each synonym in this package's own spelling."""
    name = special(node, own)
    if name in _RANDOM:
        raise ValueError(f"In {node.text}: {name}() is not supported. For groups, write (1 | g).")
    if name == "strata":
        return parse(f"factor({argument(node).text})")
    if name in ("us", "diag", *_STRUCTURES):
        if name in _STRUCTURES or len(node.args) != 1 or not is_bar(bar := node.args[0]):
            raise ValueError(
                f"In {node.text}: effects are either correlated freely, as in (x | g), or independent, as in "
                "(x || g). Write one of those."
            )
        return Node("group", args=(replace(bar, value=("||",)) if name == "diag" else bar,), text=node.text)
    if node.kind == "call" or is_bar(node):
        return node
    return replace(node, args=tuple(translated(operand, own) for operand in node.args))


def interacting(node: Node, crossed: bool = False) -> Iterator[Node]:
    """Yield the expressions that are part of an interaction on the right side of a formula."""
    if node.kind in ("name", "call"):
        yield from [node] * crossed
    elif not is_bar(node):
        crossed = crossed or (node.kind == "chain" and not set(node.value) <= {"+", "-"})
        for operand in node.args:
            yield from interacting(operand, crossed)


def split_trials(left: Node) -> tuple[Node, Node | None]:
    """Return the response and the number of trials of `k | trials(n)`."""
    last = left.args[-1] if left.kind == "chain" and left.value == ("|",) else None
    if last is not None and last.kind == "call" and last.value == "trials":
        return ungrouped(left.args[0]), argument(last)
    if last is not None and last.kind == "call" and last.value in ("weights", "cens", "trunc", "se", "rate"):
        raise ValueError(
            f"In {left.text}: only trials() may follow the response. Use weights= for weights, Surv() for "
            "censoring, and offset(log(exposure)) for a rate."
        )
    return left, None


def is_logarithm(node: Node) -> bool:
    """Say whether an expression is, or adds, a call of a logarithm."""
    node = ungrouped(node)
    if node.kind == "call":
        return node.value.rpartition(".")[2].rpartition(":")[2] in ("log", "log2", "log10")
    if node.kind == "name":  # R computes such a call itself, and sends it as a column of that name.
        return node.value.startswith(("log(", "log2(", "log10("))
    return node.kind == "chain" and set(node.value) <= {"+", "-"} and any(map(is_logarithm, node.args))

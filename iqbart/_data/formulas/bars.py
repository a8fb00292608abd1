"""The syntax of lme4's grouped terms: (1 + x | g), (x || g), (1 | a/b) and (1 | a:b)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from iqbart._data.formulas.evaluator import factor_parts
from iqbart._data.formulas.syntax import Node


@dataclass(frozen=True)
class Bar:
    """One grouped term, after || and / have been expanded."""

    intercept: bool
    slopes: tuple[Node, ...]
    grouping: Node  # factor(g) for one variable, and the chain a:b for several.
    name: str  # The grouping as lme4 names it.
    text: str  # The term as the user wrote it.


def is_bar(node: Node) -> bool:
    return node.kind == "chain" and node.value[0] in ("|", "||")


def ungrouped(node: Node) -> Node:
    """Return an expression without the parentheses around it."""
    while node.kind == "group":
        node = node.args[0]
    return node


def bars_in(node: Node, added: bool = True) -> Iterator[Node]:
    """Yield the grouped terms on the right side of a formula. Within a call, | is a logical or."""
    if is_bar(node):
        if not added:
            raise ValueError(
                f"The grouped term ({node.text}) cannot be part of an interaction. Add it with +. To let the "
                "effect of x differ between groups, write x + (x | g). For a logical or, write I(a | b)."
            )
        yield node
    elif node.kind != "call":
        added = added and (node.kind != "chain" or set(node.value) <= {"+", "-"})
        for operand in node.args:
            yield from bars_in(operand, added)


def sources(node: Node) -> tuple[Node, ...]:
    """Return the expressions whose labels, taken together, make up a grouping."""
    return node.args if node.kind == "chain" else ((factor_parts(node) or (node,))[0],)


def expand_bar(node: Node) -> list[Bar]:
    """Return the terms that lme4 makes of one written term, in its order."""
    text = f"({node.text})"
    if len(node.args) != 2:
        raise ValueError(f"{text} has more than one bar. Write each grouped term in its own parentheses.")
    slopes: dict[Node, None] = {}
    intercept = _read_effects(node.args[0], True, slopes, text) is not False
    if not intercept and not slopes:
        raise ValueError(
            f"{text} has neither an intercept nor a slope. For a random intercept, write (1 | g)."
        )
    blocks = [(intercept, tuple(slopes))]
    if node.value == ("||",):
        blocks = [(True, ())] if intercept else []
        blocks += [(False, (slope,)) for slope in slopes]
    groupings = [(_grouping(parts, text), name) for parts, name in _nested(node.args[1], text)]
    return [Bar(*block, *grouping, text) for block in blocks for grouping in groupings]


def _read_effects(node: Node, plus: bool, slopes: dict[Node, None], text: str) -> bool | None:
    """Update the slopes. Return whether there is an intercept, or None if this part does not say."""
    node = ungrouped(node)
    if node.kind == "literal" and node.value in (0, 1):
        return bool(node.value) == plus
    if node.kind in ("chain", "prefix") and set(node.value) <= {"+", "-"}:
        signs = ("+", *node.value) if node.kind == "chain" else (node.value,)
        said = [
            _read_effects(operand, plus == (sign == "+"), slopes, text)
            for sign, operand in zip(signs, node.args, strict=True)
        ]
        return next((answer for answer in reversed(said) if answer is not None), None)
    if node.kind not in ("name", "call"):
        raise ValueError(
            f"In {text}: {node.text} cannot be a random slope. Name each slope, joined by +. For the product "
            "of two numbers, write I(a * b), both here and among the fixed predictors."
        )
    if plus:
        slopes[node] = None
    else:
        slopes.pop(node, None)
    return None


def _nested(node: Node, text: str) -> list[tuple[list[Node], str]]:
    """Return the variables and the name of each grouping, innermost first: a/b gives b:a and a."""
    node = ungrouped(node)
    if node.kind != "chain" or set(node.value) != {"/"}:
        return [_crossed(node, text)]
    found = _nested(node.args[0], text)
    for operand in node.args[1:]:
        (inner, name), (outer, within) = _crossed(operand, text), found[0]
        names = (f"({n})" if len(parts) > 1 else n for parts, n in ((inner, name), (outer, within)))
        found.insert(0, (inner + outer, ":".join(names)))
    return found


def _crossed(node: Node, text: str) -> tuple[list[Node], str]:
    node = ungrouped(node)
    if node.kind in ("name", "call"):
        return [node], node.label
    if node.kind != "chain" or set(node.value) != {":"}:
        raise ValueError(
            f"In {text}: {node.text} is not a grouping. Write a column g, a:b for the combinations of two "
            "columns, or a/b for b within a. For crossed groupings, write (1 | a) + (1 | b)."
        )
    parts = [part for operand in node.args for part in _crossed(operand, text)[0]]
    return parts, ":".join(part.label for part in parts)


def _grouping(parts: list[Node], text: str) -> Node:
    if len(parts) == 1:
        part = parts[0]
        return part if factor_parts(part) else Node("call", "factor", (part,), ("",), f"factor({part.text})")
    if any((factor_parts(part) or (None, None))[1] is not None for part in parts):
        raise ValueError(f"In {text}: a combination of groupings takes no levels=. Name the columns alone.")
    parts = [ungrouped(sources(part)[0]) for part in parts]
    if len(set(parts)) < len(parts) or any(part.kind not in ("name", "call") for part in parts):
        raise ValueError(f"In {text}: each part of the grouping must be a different column.")
    return Node("chain", (":",) * (len(parts) - 1), tuple(parts), text=":".join(part.text for part in parts))

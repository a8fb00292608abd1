"""The term algebra of a formula: which expressions are responses, and which are predictors."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from iqbart._formulas.evaluator import factor_parts, variables
from iqbart._formulas.survival import is_surv, surv_parts
from iqbart._formulas.syntax import Node, column_node, parse
from iqbart._tables.frames import require_columns

# An ordered set of terms. A term is the set of numbers of the expressions that interact in it.
_Terms = dict[frozenset[int], None]
_MAX_INTERACTIONS = 50_000


@dataclass(frozen=True)
class Roles:
    """The expressions of a fit, by the part they play."""

    responses: list[Node]
    predictors: list[Node]
    status: Node | None = None  # Of Surv(time, status), whose time is the response.

    @property
    def left(self) -> list[Node]:
        return self.responses if self.status is None else [*self.responses, self.status]


def read_formula(formula: str, columns: Sequence[str], skip: str | None) -> Roles:
    """Return what each expression of a formula is for. The dot leaves out the column `skip`."""
    tree = parse(formula) if formula.count("~") and not formula.lstrip().startswith("~") else None
    if tree is None or tree.kind != "chain" or tree.value != ("~",):
        raise ValueError(
            f"A formula has a response, one ~ and predictors, as in 'y ~ x1 + x2', not {formula[:200]!r}."
        )
    known = set(columns)
    left = _ungrouped(tree.args[0])
    time, status = surv_parts(left) if is_surv(left) else (None, None)
    require_columns(variables(tree, known), columns, "data")
    responses = _responses(left, known) if time is None else [time]
    if time is not None and (time == status or not all(variables(n, known) for n in (time, status or time))):
        raise ValueError(
            f"In {left.text}: the time and the status must each read a column of their own. If no time is "
            "censored, leave the status out."
        )
    taken = {skip, *variables(tree.args[0], known)}
    algebra = _Algebra([name for name in columns if name not in taken], known)
    used = set().union(*algebra.expand(tree.args[1]))
    predictors = [node for node, number in algebra.numbers.items() if number in used]
    roles = Roles(responses, predictors, status)
    for node in roles.left:
        if algebra.numbers.get(node) in used:
            raise ValueError(f"{node.label!r} is on both sides of the formula. Remove it from the right.")
    for name, count in Counter(node.label for node in responses + predictors).items():
        if count > 1:
            raise ValueError(f"{name!r} is both a column's name and an expression. Rename the column.")
    return roles


def _ungrouped(node: Node) -> Node:
    while node.kind == "group":
        node = node.args[0]
    return node


def _grouping_factor(node: Node) -> Node:
    """Return factor(g) for the random intercept 1 | g, and refuse lme4's other terms."""
    effect, group = _ungrouped(node.args[0]), _ungrouped(node.args[-1])
    if node.value != ("|",) or effect != Node("literal", 1):
        raise ValueError(
            f"({node.text}): the only grouped term is the random intercept (1 | g). There are no random "
            "slopes, but in y ~ x + (1 | g) the trees let the effect of x differ by group. For a logical "
            "or, write I(a | b)."
        )
    if group.kind not in ("name", "call"):
        raise ValueError(
            f"({node.text}): a grouped term takes one grouping column, with no nesting or crossing. For b "
            "within a, make a column ab that joins both labels, and write (1 | a) + (1 | ab)."
        )
    return group if factor_parts(group) else Node("call", "factor", (group,), ("",), f"factor({group.text})")


def _responses(left: Node, columns: Collection[str]) -> list[Node]:
    several = left.value == "cbind" if left.kind == "call" else left.kind == "chain" and "+" in left.value
    responses = list(left.args) if several and left.args else [left]
    arithmetic = several and left.kind == "chain" and "-" in left.value
    if arithmetic or not all(variables(node, columns) for node in responses):
        raise ValueError(
            f"Each response in {left.text!r} must read a column. On the left of ~, + separates responses: "
            "put arithmetic inside I(), as in I(y + 1) ~ x."
        )
    if len(set(responses)) < len(responses):
        raise ValueError(f"{left.text!r} names a response twice. Remove one.")
    return responses


class _Algebra:
    """Expands the right side as R's `terms` does, numbering expressions as they first appear."""

    def __init__(self, dot: Sequence[str], columns: Collection[str]) -> None:
        self.dot, self.columns = dot, columns
        self.numbers: dict[Node, int] = {}

    def term(self, node: Node) -> frozenset[int]:
        return frozenset([self.numbers.setdefault(node, len(self.numbers))])

    def expand(self, node: Node) -> _Terms:
        if node.kind == "dot":
            return {self.term(column_node(name)): None for name in self.dot}
        if node.kind == "group" or (node.kind == "prefix" and node.value == "+"):
            return self.expand(node.args[0])
        if node.kind == "prefix" and node.value == "-":
            return {}
        if node.kind == "literal" and node.value in (0, 1):
            return {}  # Trees always hold a constant, so the intercept is neither added nor removed.
        if node.kind == "chain" and node.value == ("^",):
            return self.power(node)
        if node.kind == "chain" and set(node.value) <= {"+", "-", "*", "/", ":", "%in%"}:
            return self.chain(node)
        if node.kind == "chain" and node.value[0] in ("|", "||"):
            return self.expand(_grouping_factor(node))
        if any(part.kind == "dot" for part in node.walk()):
            raise ValueError(f"In {node.text}: the dot stands for all other columns, so not inside a call.")
        if not variables(node, self.columns):
            raise ValueError(
                f"The term {node.text} reads no column. Put arithmetic inside I(), as in I(2 * x), and an "
                "unusual column name in backticks, as in `2020`."
            )
        return {self.term(node): None}

    def chain(self, node: Node) -> _Terms:
        terms = self.expand(node.args[0])
        for sign, operand in zip(node.value, node.args[1:], strict=True):
            right = self.expand(operand)
            if sign == "+":
                terms.update(right)
            elif sign == "-":
                for term in right:
                    terms.pop(term, None)
            elif sign == "*":
                terms = terms | right | _cross(terms, right)
            elif sign == "/":
                terms = terms | _cross(_merged(terms), right)
            else:
                terms = _cross(terms, right if sign == ":" else _merged(right))
        return terms

    def power(self, node: Node) -> _Terms:
        base, order = node.args
        if order.kind != "literal" or isinstance(order.value, str) or order.value < 1 or order.value % 1:
            raise ValueError(
                f"In a formula ^ crosses terms, and needs a whole number. For a power, write I({node.text})."
            )
        terms = first = self.expand(base)
        for _ in range(int(min(order.value, len(first))) - 1):
            size, terms = len(terms), terms | _cross(terms, first)
            if len(terms) == size:
                break
        return terms


def _merged(terms: _Terms) -> _Terms:
    return {frozenset[int]().union(*terms): None}


def _cross(left: _Terms, right: _Terms) -> _Terms:
    if not left or not right:
        return left | right  # One side is the intercept.
    if len(left) * len(right) > _MAX_INTERACTIONS:
        # Only which expressions survive matters, and nobody subtracts this many terms one by one.
        return _merged(left | right)
    return {a | b: None for a in left for b in right}

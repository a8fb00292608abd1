"""The term algebra of a formula: which expressions are responses, and which are predictors."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from iqbart._data.formulas.bars import Bar, bars_in, expand_bar, is_bar, sources, ungrouped
from iqbart._data.formulas.evaluator import factor_parts, variables
from iqbart._data.formulas.specials import argument, interacting, special, split_trials, translated
from iqbart._data.formulas.survival import Surv, is_surv, read_surv
from iqbart._data.formulas.syntax import Node, column_node, parse
from iqbart._data.tables.frames import require_columns

# An ordered set of terms. A term is the set of numbers of the expressions that interact in it.
_Terms = dict[frozenset[int], None]
_MAX_INTERACTIONS = 50_000
_MAX_STEPS = 5_000_000  # A step is one expression of one term, handled once.


@dataclass(frozen=True)
class Roles:
    """The expressions of a fit, by the part they play."""

    responses: list[Node]
    predictors: list[Node]
    surv: Surv | None = None  # Its time is the response.
    bars: list[Bar] = field(default_factory=list)
    offset: Node | None = None  # The sum of the offsets.
    trials: Node | None = None
    cluster: Node | None = None
    crossed: frozenset[Node] = frozenset()  # The expressions that are part of an interaction.

    @property
    def givens(self) -> dict[str, Node]:
        """What the distribution of a row depends on in a known way."""
        return {role: node for role, node in (("offset", self.offset), ("trials", self.trials)) if node}

    @property
    def expressions(self) -> list[Node]:
        return [*self.left, *self.predictors, *self.givens.values(), *filter(None, [self.cluster])]

    def without(self, repeated: Collection[Node]) -> Roles:
        """Drop the fixed predictors that only repeat a grouping."""
        for node in self.crossed.intersection(repeated):
            raise ValueError(
                f"{node.label!r} is a grouping, so it cannot be part of an interaction too. To let the "
                f"effect of x differ between its groups, write x + (x | {sources(node)[0].text})."
            )
        return replace(self, predictors=[node for node in self.predictors if node not in repeated])

    @property
    def groupings(self) -> list[Node]:
        """The distinct groupings, which are the last of the predictors."""
        return list(dict.fromkeys(bar.grouping for bar in self.bars))

    @property
    def left(self) -> list[Node]:
        return self.responses if self.surv is None else list(self.surv.parts.values())


def read_formula(
    formula: str, columns: Sequence[str], skip: Collection[str] = (), own: Collection[str] = ()
) -> Roles:
    """Return what each expression of a formula is for. The dot leaves out the columns in `skip`.

    `own` names the user's functions that hide a special term.
    """
    tree = parse(formula) if formula.count("~") and not formula.lstrip().startswith("~") else None
    if tree is None or tree.kind != "chain" or tree.value != ("~",):
        raise ValueError(
            f"A formula has a response, one ~ and predictors, as in 'y ~ x1 + x2', not {formula[:200]!r}."
        )
    known = set(columns)
    (left, trials), right_side = split_trials(ungrouped(tree.args[0])), translated(tree.args[1], own)
    time, surv = read_surv(left) if is_surv(left) else (None, None)
    require_columns(variables(tree, known), columns, "data")
    responses = _responses(left, known) if time is None else [time]
    parts = list(surv.parts.values()) if surv else responses
    repeats = surv is not None and (surv.status == time or (surv.other == time and surv.type == "counting"))
    if time is not None and (repeats or not all(variables(part, known) for part in parts)):
        raise ValueError(
            f"In {left.text}: the times and the status must each read a column of their own. If no time is "
            "censored, leave the status out."
        )
    written = [(node, bar) for node in bars_in(right_side) for bar in expand_bar(node)]
    clusters = [node for node in right_side.walk() if special(node, own) == "cluster"]
    labels = [*(bar.grouping for _, bar in written), *clusters]
    taken = {*skip, *(name for node in (tree.args[0], *labels) for name in variables(node, known))}
    algebra = _Algebra([name for name in columns if name not in taken], known)
    used = set().union(*algebra.expand(right_side, exact=False))
    fixed = [node for node, number in algebra.numbers.items() if number in used and not is_bar(node)]
    bars = _distinct([bar for node, bar in written if algebra.numbers.get(node) in used], known)
    roles = Roles(responses, fixed, surv, bars, trials=trials, crossed=frozenset(interacting(right_side)))
    roles = _with_bars(_with_specials(roles, own))
    predictors = roles.predictors
    right = {*predictors, *(source for node in roles.groupings for source in sources(node))}
    for node in roles.left:
        if node in right:
            raise ValueError(f"{node.label!r} is on both sides of the formula. Remove it from the right.")
    for name, count in Counter(node.label for node in responses + predictors).items():
        if count > 1:
            raise ValueError(f"{name!r} is both a column's name and an expression. Rename the column.")
    return roles


def _with_specials(roles: Roles, own: Collection[str]) -> Roles:
    """Take the offsets and the cluster out of the predictors."""
    offsets, clusters = (
        [node for node in roles.predictors if special(node, own) == name] for name in ("offset", "cluster")
    )
    for node in roles.crossed.intersection(offsets + clusters):
        raise ValueError(f"{node.text} cannot be part of an interaction. Add it with +.")
    if len(clusters) > 1:
        raise ValueError("A formula takes one cluster(). For nested clusters, name the outermost.")
    if len(roles.responses) > 1 and (offsets or roles.trials):
        raise ValueError("offset() and trials() cannot go with several responses. Fit each response alone.")
    parts = [argument(node) for node in offsets]
    offset = parse(" + ".join(f"({part.text})" for part in parts)) if parts[1:] else next(iter(parts), None)
    roles = roles.without(offsets + clusters)
    return replace(roles, offset=offset, cluster=argument(clusters[0]) if clusters else None)


def _distinct(bars: Sequence[Bar], columns: Collection[str]) -> list[Bar]:
    """Give a:b and b:a one spelling, and refuse an effect that a grouping has twice."""
    first: dict[frozenset[Node], Bar] = {}
    seen, found = set(), []
    for bar in bars:
        key = frozenset(sources(bar.grouping))
        if not all(variables(source, columns) for source in key):
            raise ValueError(f"In {bar.text}: the grouping reads no column. Name one, as in (1 | g).")
        same = first.setdefault(key, bar)
        for effect in [None] * bar.intercept + [*bar.slopes]:
            if (key, effect) in seen:
                what = "intercept" if effect is None else f"slope {effect.label!r}"
                raise ValueError(
                    f"{bar.text} repeats the random {what} of {same.name!r}. Give each effect once. A term "
                    "has an intercept unless you remove it, as in (1 | g) + (0 + x | g)."
                )
            seen.add((key, effect))
        found.append(replace(bar, grouping=same.grouping, name=same.name))
    return found


def _with_bars(roles: Roles) -> Roles:
    """Put the groupings after the fixed predictors. factor(g) + (1 | g) is (1 | g)."""
    alone = {sources(node)[0] for node in roles.groupings if node.kind == "call"}
    repeated = {node for node in roles.predictors if factor_parts(node) and sources(node)[0] in alone}
    fixed = dict.fromkeys(roles.without(repeated).predictors)
    for bar in roles.bars:
        for slope in bar.slopes:
            if slope in repeated or (slope,) == sources(bar.grouping):
                raise ValueError(f"In {bar.text}: {slope.text} is a grouping, so it cannot be a slope too.")
            if slope not in fixed:
                raise ValueError(
                    f"In {bar.text}: the random slope {slope.text} must also be a fixed predictor. Add "
                    f"+ {slope.text} to the formula. For a logical or, write I(a | b)."
                )
    return replace(roles, predictors=[*fixed, *roles.groupings])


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
    """Expands the right side as R's `terms` does, numbering expressions as they first appear.

    Trees need only the expressions that are left in some term. So interactions are worked out (`exact`)
    only where terms are subtracted, and elsewhere every operator is a sum.
    """

    def __init__(self, dot: Sequence[str], columns: Collection[str]) -> None:
        self.dot_names, self.columns = dot, columns
        self.numbers: dict[Node, int] = {}
        self.steps = 0

    def term(self, node: Node) -> frozenset[int]:
        return frozenset([self.numbers.setdefault(node, len(self.numbers))])

    @cached_property
    def dot(self) -> _Terms:
        return {self.term(column_node(name)): None for name in self.dot_names}

    def spend(self, steps: int) -> None:
        self.steps += steps
        if self.steps > _MAX_STEPS:
            raise ValueError(
                f"Expanding the formula's terms takes more than the limit of {_MAX_STEPS:,} steps. Name each "
                "predictor once, joined by +: the trees find the interactions."
            )

    def expand(self, node: Node, exact: bool) -> _Terms:
        if node.kind == "dot":
            self.spend(len(self.dot))
            return dict(self.dot)
        if node.kind == "group" or (node.kind == "prefix" and node.value == "+"):
            return self.expand(node.args[0], exact)
        if _is_intercept(node) or (node.kind == "prefix" and node.value == "-"):
            return {}  # Trees always hold a constant, so the intercept is neither added nor removed.
        if node.kind == "chain" and node.value == ("^",):
            return self.power(node, exact)
        if node.kind == "chain" and set(node.value) <= {"+", "-", "*", "/", ":", "%in%"}:
            return self.chain(node, exact)
        if is_bar(node):
            return {self.term(node): None}
        if any(part.kind == "dot" for part in node.walk()):
            raise ValueError(f"In {node.text}: the dot stands for all other columns, so not inside a call.")
        if not variables(node, self.columns):
            raise ValueError(
                f"The term {node.text} reads no column. Put arithmetic inside I(), as in I(2 * x), and an "
                "unusual column name in backticks, as in `2020`."
            )
        return {self.term(node): None}

    def chain(self, node: Node, exact: bool) -> _Terms:
        rest = list(zip(node.value, node.args[1:], strict=True))
        exact = exact or any(sign == "-" and not _is_intercept(operand) for sign, operand in rest)
        terms = self.expand(node.args[0], exact)
        for sign, operand in rest:
            right = self.expand(operand, exact)
            self.spend(_size(right))
            if sign == "-":
                for term in right:
                    terms.pop(term, None)
            elif sign == "+" or not exact:
                terms.update(right)
            elif sign == "*":
                terms = terms | right | self.cross(terms, right)
            elif sign == "/":
                self.spend(_size(terms))
                terms = terms | self.cross(_merged(terms), right)
            else:
                terms = self.cross(terms, right if sign == ":" else _merged(right))
        return terms

    def power(self, node: Node, exact: bool) -> _Terms:
        base, order = node.args
        if order.kind != "literal" or isinstance(order.value, str) or order.value < 1 or order.value % 1:
            raise ValueError(
                f"In a formula ^ crosses terms, and needs a whole number. For a power, write I({node.text})."
            )
        terms = first = self.expand(base, exact)
        for _ in range(int(min(order.value, len(first))) - 1 if exact else 0):
            size, terms = len(terms), terms | self.cross(terms, first)
            if len(terms) == size:
                break
        return terms

    def cross(self, left: _Terms, right: _Terms) -> _Terms:
        self.spend(_size(left) + _size(right))
        if not left or not right:
            return left | right  # One side is the intercept.
        if len(left) * len(right) > _MAX_INTERACTIONS:
            # Only which expressions survive matters, and nobody subtracts this many terms one by one.
            return _merged(left | right)
        self.spend(_size(left) * len(right) + _size(right) * len(left))
        return {a | b: None for a in left for b in right}


def _is_intercept(node: Node) -> bool:
    return node.kind == "literal" and node.value in (0, 1)


def _size(terms: _Terms) -> int:
    return sum(map(len, terms))


def _merged(terms: _Terms) -> _Terms:
    return {frozenset[int]().union(*terms): None}

"""R's expression grammar: text in, a tree out. Nothing here evaluates anything."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn

_LETTER = r"[^\s\x00-\x2d/:-@\[-^`{-\x7f]"  # Anything but spaces and ASCII punctuation other than . and _
_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?(?!{_LETTER}))
    |(?P<name>{_LETTER}+(?:::{_LETTER}+)?)
    |(?P<quoted>`(?:\\.|[^`\\])*`)
    |(?P<string>"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')
    |(?P<sign>%(?:in|/)?%|\*\*|//|\|\||[<>=!]=|\S)""",
    re.VERBOSE | re.DOTALL,
)
_PYTHON_SPELLING = {"**": "^", "//": "%/%", "%": "%%"}
_RANKS = (
    ("~",),
    ("|", "||"),
    ("&",),
    (),  # Prefix !
    ("==", "!=", "<", "<=", ">", ">="),
    ("+", "-"),
    ("*", "/"),
    ("%%", "%/%", "%in%"),
    (":",),
    (),  # Prefix + and -
    ("^",),
)
_RANK = {sign: rank for rank, signs in enumerate(_RANKS) for sign in signs}
_PREFIX_RANK = {"!": 3, "+": 9, "-": 9}
_MAX_DEPTH = 40
_MAX_LENGTH = 2_000_000  # Characters: enough to name 100,000 columns one by one.
_HINTS = {
    "$": "Name the column alone, as in y ~ x, and pass the frame as data.",
    "[": "Name whole columns, and select rows in the data.",
    "=": "Write ~ between the response and the predictors, and == to compare.",
}


@dataclass(frozen=True)
class Node:
    """One expression. Two nodes are equal when they differ only in spacing and quoting.

    The kind says what `value` holds: "name" a column's name, "literal" a float or text, "call" a
    function's name, "prefix" a sign, and "chain" the signs between operands of one precedence. A chain
    is flat, so a sum of thousands of terms needs no recursion. "dot" and "group" (parentheses) hold none.
    """

    kind: str
    value: Any = None
    args: tuple[Node, ...] = ()
    keywords: tuple[str, ...] = ()  # One per argument of a call, empty where it is positional.
    text: str = field(default="", compare=False)

    @property
    def label(self) -> str:
        """The name that users see."""
        return self.value if self.kind == "name" else self.text

    def arguments(self, names: Sequence[str]) -> dict[str, Node] | None:
        """Match a call's arguments to these names as R does, keywords first. None if they do not fit."""
        pairs = list(zip(self.keywords, self.args, strict=True))
        matched = {key: arg for key, arg in pairs if key in names}
        free = [name for name in names if name not in matched]
        matched.update(zip(free, (arg for key, arg in pairs if not key), strict=False))
        return matched if len(matched) == len(pairs) else None

    def walk(self) -> Iterator[Node]:
        """Yield this node and all below it, left to right."""
        stack = [self]
        while stack:
            node = stack.pop()
            yield node
            stack.extend(reversed(node.args))


def column_node(name: str) -> Node:
    """Return the expression that reads one column."""
    plain = name.replace(".", "_").isidentifier() and not name.startswith(".")
    return Node("name", name, text=name if plain else "`" + re.sub(r"([`\\])", r"\\\1", name) + "`")


def parse(text: str) -> Node:
    """Parse a formula or an expression, with R's precedence."""
    if len(text) > _MAX_LENGTH:
        raise ValueError(
            f"The formula has {len(text):,} characters, and the limit is {_MAX_LENGTH:,}. Compute long terms "
            "as columns of the data, and write y ~ . for all columns."
        )
    parser = _Parser(text)
    node = parser.expression(0)
    if parser.kind != "end":
        parser.fail()
    return node


def _unquote(token: str) -> str:
    escapes = {"n": "\n", "t": "\t", "\\": "\\", token[0]: token[0]}
    return re.sub(r"\\(.)", lambda match: escapes.get(match[1], match[0]), token[1:-1], flags=re.DOTALL)


class _Parser:
    """Precedence climbing with one token of look-ahead."""

    def __init__(self, text: str) -> None:
        self.text = text
        # Read on demand, so that the first unclosed quote is the last to search the rest of the text.
        self.matches = _TOKEN.finditer(text)
        self.depth, self.start, self.written = 0, 0, ""
        self.advance()

    def advance(self) -> None:
        self.end = self.start + len(self.written)  # Of the token just passed.
        if match := next(self.matches, None):
            self.kind, self.start, self.written = str(match.lastgroup), match.start(), match[0]
        else:
            self.kind, self.start, self.written = "end", len(self.text), ""
        self.token = _PYTHON_SPELLING.get(self.written, self.written)

    def fail(self) -> NoReturn:
        if self.kind == "end":
            raise ValueError(
                f"The formula ends too soon, after {self.text[-40:]!r}: a term or a closing bracket is "
                "missing. A formula reads like 'y ~ x1 + log(x2)'."
            )
        hint = _HINTS.get(
            self.token, "Join terms with +, and put a name with spaces or signs in backticks: `my x`."
        )
        before = self.text[max(0, self.start - 40) : self.start]
        place = f"after {before!r}" if before else "at its start"
        raise ValueError(f"The formula has an unexpected {self.written[:80]!r} {place}. {hint}")

    def expression(self, lowest: int) -> Node:
        self.depth += 1
        if self.depth > _MAX_DEPTH:
            raise ValueError("The formula is nested too deeply. Compute that term as a column of the data.")
        start = self.start
        node = self.operand()
        while (rank := _RANK.get(self.token, -1)) >= lowest:
            signs, operands = [], [node]
            while _RANK.get(self.token) == rank:
                signs.append(self.token)
                self.advance()
                operands.append(self.expression(rank if signs[-1] == "^" else rank + 1))
            node = Node("chain", tuple(signs), tuple(operands), text=self.text[start : self.end])
        self.depth -= 1
        return node

    def operand(self) -> Node:
        kind, token, start = self.kind, self.token, self.start
        if kind == "end" or (kind == "sign" and token not in "([!+-"):
            self.fail()
        self.advance()
        if kind == "number":
            return Node("literal", float(token.rstrip("L")), text=token)
        if kind == "string":
            return Node("literal", _unquote(token), text=token)
        if kind == "quoted":
            return Node("name", _unquote(token), text=token)
        if token in _PREFIX_RANK:
            inner = self.expression(_PREFIX_RANK[token])
            return Node("prefix", token, (inner,), text=self.text[start : self.end])
        if token == "(":
            inner = self.expression(1)
            self.close(")")
            return Node("group", None, (inner,), text=self.text[start : self.end])
        if token == "[":
            return self.call("c", "]", start)
        if self.token == "(":
            self.advance()
            return self.call(token, ")", start)
        return Node("dot", text=token) if token == "." else Node("name", token, text=token)

    def call(self, function: str, bracket: str, start: int) -> Node:
        args: list[Node] = []
        keywords = []
        while self.token != bracket:
            if args:
                self.close(",")
            keyword, argument = "", self.expression(1)
            if self.token == "=" and argument.kind == "name":
                self.advance()
                keyword, argument = argument.value, self.expression(1)
            keywords.append(keyword)
            args.append(argument)
        self.advance()
        text = self.text[start : self.end]
        if function == "Q" and len(args) == 1 and args[0].kind == "literal" and args[0].text[0] in "'\"":
            return Node("name", args[0].value, text=text)  # patsy's way to quote a name
        return Node("call", function, tuple(args), tuple(keywords), text)

    def close(self, sign: str) -> None:
        if self.token != sign:
            self.fail()
        self.advance()

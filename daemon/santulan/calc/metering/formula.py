"""Formulae of virtual points: parsed by a small grammar, put in order, and calculated exactly.

A hyphen with a letter or digit close on both sides belongs to a name, so `P1-P2` is one point and `P1 - P2` is a
subtraction. Any name can be written in single or double quotes; a quote inside it is doubled.
"""

import operator
import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from enum import Enum
from fractions import Fraction
from graphlib import CycleError, TopologicalSorter

from santulan.errors import Refusal
from santulan.units import nearest

MAX_LENGTH = 20_000
MAX_DEPTH = 32
MAX_CONSTANT_DIGITS = 30

_BARE_NAME = r"[^\W\d](?:[\w.]|-(?=\w))*"
_TOKEN = re.compile(
    rf"""(?P<name>{_BARE_NAME})
    |(?P<constant>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?![\w.]))
    |(?P<quoted>"(?:[^"]|"")+"|'(?:[^']|'')+')
    |(?P<sign>[-+*/()])
    |(?P<stray>\S)""",
    re.VERBOSE,
)


class DivisionByZero(Refusal):
    """A formula's divisor is zero for these values."""


class _Operator(Enum):
    ADD = "+"
    SUBTRACT = "-"
    MULTIPLY = "*"
    DIVIDE = "/"
    NEGATE = "negate"


_ARITHMETIC = {
    _Operator.ADD: operator.add,
    _Operator.SUBTRACT: operator.sub,
    _Operator.MULTIPLY: operator.mul,
    _Operator.DIVIDE: operator.truediv,
}
_Step = str | Fraction | _Operator


@dataclass(frozen=True)
class Formula:
    """`points` are the names that it uses, each once, as they first appear. `steps` is its postfix form."""

    text: str
    points: tuple[str, ...]
    steps: tuple[_Step, ...]

    @property
    def is_ratio(self) -> bool:
        """Say whether this part of a formula gives a pure number, as `A / (A + B)` does, and not an energy."""
        powers: list[int] = []
        for step in self.steps:
            if not isinstance(step, _Operator):
                powers.append(int(isinstance(step, str)))
            elif step is not _Operator.NEGATE:
                right, left = powers.pop(), powers.pop()
                by_step = {_Operator.MULTIPLY: left + right, _Operator.DIVIDE: left - right}
                powers.append(by_step.get(step, max(left, right)))
        return bool(self.points) and powers == [0]


class _Parser:
    def __init__(self, text: str) -> None:
        self.tokens = list(_TOKEN.finditer(text))[::-1]
        self.end = len(text.rstrip())
        self.steps: list[_Step] = []

    def refusal(self, cause: str) -> Refusal:
        position = self.tokens[-1].start() if self.tokens else self.end
        return Refusal(f"at character {position + 1} of the formula: {cause}")

    def expected(self, what: str) -> Refusal:
        if not self.tokens:
            return self.refusal(f"expected {what}, but the formula ends")
        token = self.tokens[-1]
        hint = "; put a name with other characters, or a digit first, in a pair of quotes" if token["stray"] else ""
        return self.refusal(f"expected {what}, but found {token[0][:40]!r}{hint}")

    def take(self, signs: str) -> str:
        if self.tokens and self.tokens[-1]["sign"] and self.tokens[-1][0] in signs:
            return self.tokens.pop()[0]
        return ""

    def sum(self, depth: int) -> None:
        self.product(depth)
        while sign := self.take("+-"):
            self.product(depth)
            self.steps.append(_Operator(sign))

    def product(self, depth: int) -> None:
        self.signed(depth)
        while sign := self.take("*/"):
            self.signed(depth)
            self.steps.append(_Operator(sign))

    def signed(self, depth: int) -> None:
        negative = False
        while sign := self.take("+-"):
            negative ^= sign == "-"
        if self.tokens and self.tokens[-1][0] == "(":
            self.bracket(depth + 1)
        else:
            self.steps.append(self.operand())
            self.tokens.pop()
        if negative:
            self.steps.append(_Operator.NEGATE)

    def bracket(self, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise self.refusal(f"brackets are nested more than {MAX_DEPTH} deep: move a part to a point of its own")
        self.tokens.pop()
        self.sum(depth)
        if not self.take(")"):
            raise self.expected("an operator or a closing bracket")

    def operand(self) -> str | Fraction:
        token = self.tokens[-1] if self.tokens else None
        if token is None or token["sign"] or token["stray"]:
            raise self.expected("a point, a number or an opening bracket")
        written = token[0]
        if token["quoted"]:
            return written[1:-1].replace(written[0] * 2, written[0])
        if token["name"]:
            return written
        if len(written) > MAX_CONSTANT_DIGITS:
            raise self.refusal(f"a constant has more than {MAX_CONSTANT_DIGITS} digits: shorten it")
        return Fraction(written)


def parse(text: str) -> Formula:
    if len(text) > MAX_LENGTH:
        raise Refusal(f"the formula is longer than {MAX_LENGTH} characters: move a part to a point of its own")
    parser = _Parser(text)
    parser.sum(0)
    if parser.tokens:
        raise parser.expected("one of + - * /")
    points = dict.fromkeys(step for step in parser.steps if isinstance(step, str))
    return Formula(text, tuple(points), tuple(parser.steps))


def quoted(point: str) -> str:
    """A point's name as a formula must write it."""
    return point if re.fullmatch(_BARE_NAME, point) else "'" + point.replace("'", "''") + "'"


def evaluate(formula: Formula, values: Mapping[str, int | None]) -> int | None:
    """Return the exact result, rounded once; None if a point that it uses has no value."""
    inputs = {point: value for point in formula.points if (value := values.get(point)) is not None}
    if len(inputs) < len(formula.points):
        return None
    stack: list[int | Fraction] = []
    for step in formula.steps:
        if isinstance(step, str):
            stack.append(inputs[step])
        elif not isinstance(step, _Operator):
            stack.append(step)
        elif step is _Operator.NEGATE:
            stack[-1] = -stack[-1]
        else:
            right = stack.pop()
            if step is _Operator.DIVIDE:
                if right == 0:
                    raise DivisionByZero(f"the formula {formula.text} divides by zero")
                right = Fraction(right)  # One integer divided by another would be a float.
            stack[-1] = _ARITHMETIC[step](stack[-1], right)
    return nearest(stack[0])


def defects(formulae: Mapping[str, Formula], known: Collection[str]) -> dict[str, str]:
    """Give the reason why each broken formula cannot be calculated. `known` are the points that need no formula."""
    names = {*known, *formulae}
    ratios = {point for point, formula in formulae.items() if formula.is_ratio}
    found = {point: cause for point, formula in formulae.items() if (cause := _own_defect(formula, names, ratios))}
    users = defaultdict(list)
    for point, formula in formulae.items():
        for used in formula.points:
            users[used].append(point)
    spreading = list(found)
    while True:
        for broken in spreading:
            for user in users[broken]:
                if user not in found:
                    found[user] = f"depends on {broken}, whose formula cannot be calculated: fix that first"
                    spreading.append(user)
        try:
            _sorter({point: formula for point, formula in formulae.items() if point not in found}).prepare()
        except CycleError as error:
            cycle = error.args[1][::-1]
            path = " -> ".join(cycle if len(cycle) <= 12 else [*cycle[:10], "...", cycle[-1]])
            spreading = cycle[:-1]
            found |= dict.fromkeys(spreading, f"is part of a cycle, {path}: take one of these references out")
        else:
            return found


def order(formulae: Mapping[str, Formula], known: Collection[str]) -> list[str]:
    """Return the formula points, each after those that it uses."""
    for point, cause in defects(formulae, known).items():
        raise Refusal(f"the formula of {point} {cause}")
    return [point for point in _sorter(formulae).static_order() if point in formulae]


def _sorter(formulae: Mapping[str, Formula]) -> "TopologicalSorter[str]":
    return TopologicalSorter({point: formula.points for point, formula in formulae.items()})


def _own_defect(formula: Formula, names: set[str], ratios: set[str]) -> str | None:
    if unknown := [point for point in formula.points if point not in names]:
        joined = any(point.startswith(f"{name}-") for point in unknown if "-" in point for name in names)
        remedy = "to subtract, put spaces round the minus" if joined else "add the point, or correct the name"
        return f"uses the unknown point{'s' * (len(unknown) > 1)} {', '.join(unknown)}: {remedy}"
    for point in formula.points:
        if point in ratios:
            return f"uses {point}, a ratio that would be rounded to a whole number: write the ratio out in its place"
    return None

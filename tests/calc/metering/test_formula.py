"""Formulae of virtual points."""

import math
import operator
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from santulan.calc.metering.formula import (
    MAX_DEPTH,
    MAX_LENGTH,
    DivisionByZero,
    defects,
    evaluate,
    order,
    parse,
    quoted,
)
from santulan.errors import Refusal

VALUES = {"P1": 10, "P2": 4, "P1-P2": 1000, "KO-AD": 7, "400 kV bus": 3, "O'Neil": 2, "BIG": 10**17 + 1}


def parsed(**texts):
    return {point: parse(text) for point, text in texts.items()}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("P1 + P2 * 2", 18),
        ("P1 - P2 - 1", 5),
        ("P1 / P2 / 5 * 8", 4),
        ("P1-P2", 1000),
        ("P1 -P2", 6),
        ("(P1)-(P2)", 6),
        ("1-P2", -3),
        ("+( KO-AD) - -P2", 11),
        ("-(P1 + P2) * .5", -7),
        ("\"400 kV bus\" * 'O''Neil'", 6),
        ("P1 / P2", 3),
        ("-P1 / P2", -3),
        ("P1 / 3 + P1 / 3 + P1 / 3", 10),
        ("BIG / 3 * 3", 10**17 + 1),
        ("0", 0),
    ],
)
def test_value(text, value):
    assert evaluate(parse(text), VALUES) == value


def test_points_are_listed_once_as_they_appear():
    assert parse("(B-2) + A * (B-2)").points == ("B-2", "A")


@pytest.mark.parametrize("values", [{"A": 1}, {"A": 1, "B": None}])
def test_a_missing_input_is_not_zero(values):
    assert evaluate(parse("A / 0 + 0 * B"), values) is None


def test_division_by_zero_is_named():
    with pytest.raises(DivisionByZero, match=r"P1 / \(P2 - 4\) divides by zero"):
        evaluate(parse("P1 / (P2 - 4)"), VALUES)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "character 1 .* the formula ends"),
        ("A +", "character 4 .* the formula ends"),
        ("(A + B", "character 7 .* closing bracket"),
        ("A B", "character 3 .* found 'B'"),
        ("A ** 2", r"character 4 .* found '\*'"),
        ("A)", r"character 2 .* found '\)'"),
        ("400KV + A", "character 1 .* quotes"),
        ("__import__('os')", "character 11"),
        ("1" * 31, "more than 30 digits"),
        ("(" * (MAX_DEPTH + 1) + "A" + ")" * (MAX_DEPTH + 1), "character 33 .* more than 32 deep"),
        ("A+" * MAX_LENGTH, "longer than 20000"),
    ],
    ids=lambda value: value[:20],
)
def test_a_refusal_names_the_place(text, cause):
    with pytest.raises(Refusal, match=cause):
        parse(text)


def test_the_limits_themselves_are_allowed():
    assert evaluate(parse("(" * MAX_DEPTH + "P1" + ")" * MAX_DEPTH), VALUES) == 10
    assert evaluate(parse("+1" * (MAX_LENGTH // 2)), {}) == MAX_LENGTH // 2


def test_order_follows_a_long_chain():
    formulae = {f"F{n}": parse(f"F{n - 1} + 1") for n in range(3000, 0, -1)}
    assert order(formulae, ["F0"]) == [f"F{n}" for n in range(1, 3001)]


def test_each_defect_is_named_and_spreads_to_its_users():
    formulae = parsed(A="B", B="A", C="A + P", D="P-Q", E="D", SELF="SELF", SHARE="P / Q", F="SHARE * P", G="P - Q")
    found = defects(formulae, ["P", "Q"])
    assert found.keys() == {"A", "B", "C", "D", "E", "SELF", "F"}
    assert "A -> B -> A" in found["A"] or "B -> A -> B" in found["A"]
    assert found["C"].startswith("depends on A")
    assert found["D"] == "uses the unknown point P-Q: to subtract, put spaces round the minus"
    assert found["E"].startswith("depends on D")
    assert "SELF -> SELF" in found["SELF"]
    assert found["F"].startswith("uses SHARE, a ratio")


@pytest.mark.parametrize(("text", "cause"), [("A", "formula of A is part of a cycle"), ("X", "unknown point X")])
def test_order_refuses_a_defect(text, cause):
    with pytest.raises(Refusal, match=cause):
        order(parsed(A=text), [])


@given(st.text(min_size=1))
def test_any_name_can_be_written(name):
    assert parse(f"2 * {quoted(name)} - 1").points == (name,)


@settings(max_examples=500)
@given(st.text("AB1. ()+-*/'\"") | st.binary().map(lambda content: content.decode("latin-1")) | st.text())
def test_any_text_gives_a_value_or_a_refusal(text):
    try:
        formula = parse(text)
        assert isinstance(evaluate(formula, dict.fromkeys(formula.points, 3)), int)
    except Refusal as refusal:
        assert "formula" in str(refusal)


def combined(parts):
    (left_text, left), sign, (right_text, right) = parts
    work = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}[sign if right else "+"]
    return f"({left_text} {sign if right else '+'} {right_text})", work(left, right)


TERMS = st.sampled_from([("P1", Fraction(10)), ("-P2", Fraction(-4)), ("0.35", Fraction(7, 20)), ("3", Fraction(3))])


@given(st.recursive(TERMS, lambda inner: st.tuples(inner, st.sampled_from("+-*/"), inner).map(combined), max_leaves=12))
def test_the_value_is_the_exact_one_rounded_once(case):
    text, exact = case
    assert evaluate(parse(text), VALUES) == math.floor(abs(exact) + Fraction(1, 2)) * (1 if exact >= 0 else -1)

"""Formulas are evaluated, and never executed."""

from pathlib import Path

import numpy as np
import pytest

import kbecli
from kbecli.preset.formula import Formula


def test_formulas():
    x = np.array([-1.5, 0.3, 2.0])
    value = Formula("−2^2 * SECH(x)**2 + where(-1 < x < 1, pi, max(x, 0)) / 3", "x", "key")(x=x)
    np.testing.assert_allclose(value, -4 / np.cosh(x) ** 2 + np.array([0, np.pi, 2]) / 3)


@pytest.mark.parametrize(
    "text",
    ["open('made', 'w')", "x.real", "[x]", "lambda: 1", "y", "1,5*x", "2x", "exp()", "9^9^9^9", "'a'", "1j"],
)
def test_a_formula_is_never_executed(text):
    with pytest.raises(kbecli.InputError, match="key"):
        Formula(text, "x", "key")(x=np.ones(2))
    assert not Path("made").exists()


@pytest.mark.parametrize(
    "text",
    ["(" * 900 + "x" + ")" * 900, "-" * 1900 + "x", "x^" * 900 + "x", "(x^-" * 199 + "x" + ")" * 199],
    ids=["brackets", "signs", "powers", "all three"],
)
def test_too_deep_a_formula_names_the_limit(text):
    with pytest.raises(kbecli.InputError, match="key is nested past the limit of 200"):
        Formula(text, "x", "key")

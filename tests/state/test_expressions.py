"""Expressions are plain arithmetic, and nothing else."""

import numpy as np
import pytest

from mpienkpf.errors import InputError
from mpienkpf.state.expressions import parse
from mpienkpf.state.labelled import Labelled, evaluate

A, B = np.array([[1.0, 2.0, 4.0], [3.0, np.nan, 0.5]]), np.array([2.0, 3.0, 0.25])
KNOWN = {
    "a": Labelled(A, ("time", "z")),
    "b": Labelled(B, ("z",)),
    "two  words": Labelled(A.T, ("z", "time")),
    "masked": Labelled(B, ("z",), np.array([True, False, True])),
}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-a ** 2 / (b + 1) - +3", -(A**2) / (B + 1) - 3),
        ("a + 'two  words'", 2 * A),
        ("a  # a comment\n + b", A + B),
        ("hypot(a, b) * atan2(a, b)", np.hypot(A, B) * np.arctan2(A, B)),
        ("exp(b) + log(b) + log10(b) + sqrt(b)", np.exp(B) + np.log(B) + np.log10(B) + B**0.5),
        ("where(a >= 2, b, -1)", [[-1, 3, 0.25], [2, np.nan, -1]]),
        ("fill(a, b)", [[1, 2, 4], [3, 3, 0.5]]),
        ("min(b, 1) + max(b, 1) + mod(-b, 2)", B + 1 + [0, 1, 1.75]),
        ("sum(a * b, z)", [9, np.nan]),
        ("cumsum(b, z) * index(z)", [0, 5, 10.5]),
        ("mean(masked, z) + sum(masked, z)", 1.125 + 2.25),
        ("at(a, time, -1)", A[1]),
        ("a[0, ::2] + b[1]", [4, 7]),
    ],
)
def test_values(text, expected):
    found = evaluate(parse(text, "here"), KNOWN.__getitem__, {"z": 3})
    np.testing.assert_allclose(found.values, expected, rtol=1e-14)


@pytest.mark.parametrize(
    "text",
    [
        *("open('made', 'w')", "__import__('os').mkdir('made')", "a.real", "(lambda: 1)()", "[a for a in b]"),
        *("a if b else 1", "a and b", "1 < a < 2", "a ^ 2", "a % 2", "a[b]", "(c := 1)", "f'{a}'", "True"),
        *("1j", "sqrt(a, b)", "sqrt(x=a)", "sum(a, 1)", "at(a, z, 0.5)", "a, b", "a; b", "", "a +", "a\0"),
        "a+" * 600 + "a",
    ],
)
def test_anything_else_is_refused_and_never_run(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=r"^here: .* is not plain arithmetic"):
        parse(text, "here")
    assert not list(tmp_path.iterdir())

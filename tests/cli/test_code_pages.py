"""Output in the code page that Windows gives a file or a pipe."""

import io
import sys

import pytest

from qsq_core.cli._terminal import spell_out_symbols


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [
        ("cp1252", ">= 99 %, pi/2 of 5 µs, epsilon_n <= 10^-4, Delta, \\u96e2"),
        ("ascii", ">= 99 %, pi/2 of 5 us, epsilon_n <= 10^-4, Delta, \\u96e2"),
        ("utf-8", "≥ 99 %, π/2 of 5 µs, εₙ ≤ 10⁻⁴, Δ, 離"),
    ],
)
def test_symbols_are_spelt_out_only_where_they_must_be(monkeypatch, encoding, expected):
    file = io.TextIOWrapper(io.BytesIO(), encoding)
    for stream in "stdout", "stderr":
        monkeypatch.setattr(sys, stream, file)
    spell_out_symbols()
    print("≥ 99 %, π/2 of 5 µs, εₙ ≤ 10⁻⁴, Δ, 離", end="", flush=True)
    assert file.buffer.getvalue().decode(encoding) == expected

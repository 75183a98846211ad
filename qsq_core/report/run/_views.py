"""The tables that belong to one kind of shot: trains of fixed length, drawn trains, or random words."""

from collections.abc import Callable
from itertools import groupby
from typing import NamedTuple

from qsq_core.data.analysis import Result, WrongByLength
from qsq_core.report.layout import Table
from qsq_core.theory.certify import GateSet
from qsq_core.theory.counts import drawn_shots
from qsq_core.theory.words import ALPHABETS, spelling

_ROWS, _MAX_PLANS_LISTED = 6, 200


class View(NamedTuple):
    """`tables` go with the verdict, `facts` are what the bound rests on, and `appendices` close the page."""

    tables: Callable[[Result], list[Table]] = lambda _: []
    facts: Callable[[Result], dict[str, str]] = lambda _: {}
    appendices: Callable[[Result], list[Table]] = lambda _: []


def gate_set_of(result: Result) -> tuple[GateSet, str]:
    """Give what a run of words certified, and what it calls a letter."""
    assert result.certificate and result.certificate.gate_set
    return result.certificate.gate_set, ALPHABETS[result.certificate.gate_set.alphabet].noun


def _length_table(result: Result) -> list[Table]:
    letter = gate_set_of(result)[1]
    rows = [
        (
            f"{item.shortest:,}" + (f" to {item.longest:,}" if item.longest > item.shortest else ""),
            f"{100 * item.rate:.1f}",
            f"{100 * item.error:.1f}",
        )
        for item in WrongByLength(result.played).bins(_ROWS)
    ]
    note = (
        f"The shortest words show the readout and the opening and closing pulses. Each {letter} adds its "
        "error, up to the 50 % of pure chance."
    )
    columns = (f"{letter}s in the word", "wrong, %", "standard error")
    return [Table("Wrong outcomes against length", columns, rows, note)]


def _word_facts(result: Result) -> dict[str, str]:
    gate_set, letter = gate_set_of(result)
    return {
        "random words in the bound": f"{gate_set.shots:,}",
        "of those, wrong or lost": f"{gate_set.wrong:,}",
        f"{letter}s in a word on average, ℓ": f"{gate_set.scale:,.1f}",
    }


def _letter_table(result: Result) -> list[Table]:
    gate_set, letter = gate_set_of(result)
    letters = ", ".join(spelling(pulses) or "no pulse" for pulses in gate_set.letters)
    phases = (
        "X, Y, x and y are the π/2 pulses of phase 0, 90°, 180° and 270°. The first pulse is on the left."
    )
    return [Table(f"The {letter}s, as they were played", ("", ""), [("pulses", letters)], phases, prose=True)]


def _train_facts(result: Result) -> dict[str, str]:
    if not (drawn := drawn_shots(result.played, words=False)):
        return {}
    shots, wrong = sum(len(block.lengths) for block in drawn), sum(block.wrong for block in drawn)
    scales = sorted(block.circuit.row.draw_scale or 0 for block in drawn)
    angles = sorted(block.circuit.row.draw_angle or 0 for block in drawn)
    return {
        "random trains in the bound": f"{shots:,}",
        "of those, wrong or lost": f"{wrong:,} ({100 * wrong / shots:.2f} %)",
        "typical length ℓ": _span(f"{scales[0]:,.0f}", f"{scales[-1]:,.0f}"),
        "expected angle error Δ₀, mrad": _span(_mrad(angles[0]), _mrad(angles[-1])),
        "longest train": f"{max(int(block.lengths.max(initial=0)) for block in drawn):,}",
    }


def _plan_table(result: Result) -> list[Table]:
    rows = []
    for plan, group in groupby(drawn_shots(result.played, words=False), lambda block: block.circuit.row):
        shots, wrong = map(sum, zip(*((len(block.lengths), block.wrong) for block in group), strict=True))
        rows.append((f"{plan.draw_scale:,.1f}", _mrad(plan.draw_angle), f"{shots:,}", f"{wrong:,}"))
    note = f"The first {_MAX_PLANS_LISTED} of {len(rows):,}." if len(rows) > _MAX_PLANS_LISTED else ""
    columns = ("typical length ℓ", "expected angle error Δ₀, mrad", "shots", "wrong")
    return [Table("How the lengths were drawn, as the run went on", columns, rows[:_MAX_PLANS_LISTED], note)]


def _mrad(angle: float | None) -> str:
    return f"{angle * 1e3:+.3g}" if angle else "0"


def _span(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"


# By what each shot draws, as a method's wording names it.
VIEWS = {
    "": View(),
    "length": View(facts=_train_facts, appendices=_plan_table),
    "word": View(_length_table, _word_facts, _letter_table),
}

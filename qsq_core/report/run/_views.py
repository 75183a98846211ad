"""The tables that belong to one kind of shot: trains of fixed length, drawn trains, or random words."""

from collections.abc import Callable
from itertools import groupby
from typing import NamedTuple, cast

from qsq_core.data.analysis import Result, WrongByLength
from qsq_core.report.layout import Table
from qsq_core.theory.certify import GateSet, ion_text
from qsq_core.theory.circuits import WordDraw
from qsq_core.theory.counts import drawn_shots, join_alike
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


def of_ion(result: Result, preposition: str = "of") -> str:
    """Give the words that say whose shots a table or a plot shows, where the trap held several ions."""
    return ion_text(preposition, result.certificate.ion if result.certificate else None)


def _length_table(result: Result) -> list[Table]:
    letter = gate_set_of(result)[1]
    rows = [
        (_span(f"{b.shortest:,}", f"{b.longest:,}"), f"{100 * b.rate:.1f}", f"{100 * b.error:.1f}")
        for b in WrongByLength(result.played).bins(_ROWS)
    ]
    note = (
        f"The shortest words show the readout and the opening and closing pulses. Each {letter} adds its "
        "error, up to the 50 % of pure chance."
    )
    columns = (f"{letter}s in the word", "wrong, %", "standard error")
    return [Table(f"Wrong outcomes{of_ion(result)} against length", columns, rows, note)]


def _word_facts(result: Result) -> dict[str, str]:
    gate_set, letter = gate_set_of(result)
    return {
        "random words in the bound": f"{gate_set.shots:,}",
        "of those, wrong or lost": f"{gate_set.wrong:,}",
        f"{letter}s in a word, on average over all scales": f"{gate_set.scale:,.1f}",
    }


def _scale_table(result: Result) -> Table:
    """List the scales of the words in the bound. A run that cannot reach its target shortens them once."""
    stored = result.run.certifications if result.run else ()
    rounds = next((item.rounds for item in stored if item.stage == result.stage), ())
    with_bet = {index for index, planned in enumerate(rounds) if planned.has_bet}
    rows: list[tuple[str, ...]] = []
    for block in join_alike(block for block in result.played if block.round in with_bet):
        draw = cast(WordDraw, block.circuit)
        counts = block.by_scale(len(draw.scales))
        for scale, chance, shots, wrong in zip(draw.scales, draw.chances, *counts, strict=True):
            rows.append((f"{scale:,.1f}", f"{100 * chance:.1f}", f"{shots:,}", f"{wrong:,}"))
    columns = (f"mean {gate_set_of(result)[1]}s, ℓ", "chance, %", "words", f"wrong or lost{of_ion(result)}")
    note = (
        "Each word picks a scale ℓ with its chance, and then draws its length around that. A scale with no "
        "stake serves only the fit and the leakage check."
    )
    return Table("The scales of the words in the bound", columns, rows[:_MAX_PLANS_LISTED], note)


def _letter_table(result: Result) -> Table:
    gate_set, letter = gate_set_of(result)
    letters = ", ".join(spelling(pulses) or "no pulse" for pulses in gate_set.letters)
    phases = (
        "X, Y, x and y are the π/2 pulses of phase 0, 90°, 180° and 270°. The first pulse is on the left."
    )
    return Table(f"The {letter}s, as they were played", ("", ""), [("pulses", letters)], phases, prose=True)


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
    "word": View(_length_table, _word_facts, lambda result: [_scale_table(result), _letter_table(result)]),
}

"""What the report says of a run of random words."""

from decimal import ROUND_UP, Context

from qsq_core.data.analysis import Result, WrongByLength
from qsq_core.data.record import spelling
from qsq_core.report.layout import Table
from qsq_core.theory.certify import GateSet
from qsq_core.theory.words import ALPHABETS

_ROWS = 6


def coverage(gate_set: GateSet, bound: float) -> str:
    """What the headline's fidelity is of, and the same as an error, which is how benchmarking quotes it."""
    letter = ALPHABETS[gate_set.alphabet].noun
    mantissa, power = f"{Context(3, ROUND_UP).create_decimal(1 - bound):.2e}".split("e")
    return (
        f"That is the mean over all {len(gate_set.letters)} {letter}s: an error per {letter} "
        f"of at most {mantissa}e{int(power)}."
    )


def length_table(result: Result, gate_set: GateSet) -> Table:
    letter = ALPHABETS[gate_set.alphabet].noun
    rows = [
        (
            f"{item.shortest:,}" + (f" to {item.longest:,}" if item.longest > item.shortest else ""),
            f"{item.shots:,}",
            f"{100 * item.rate:.1f}",
            f"{100 * item.error:.1f}",
        )
        for item in WrongByLength(result.played).bins(_ROWS)
    ]
    note = (
        f"The shortest words show the readout and the opening and closing pulses. Each {letter} adds its "
        "error, up to the 50 % of pure chance."
    )
    columns = (f"{letter}s in the word", "shots", "wrong, %", "standard error")
    return Table("Wrong outcomes against length", columns, rows, note)


def letter_table(gate_set: GateSet) -> Table:
    letters = ", ".join(spelling(pulses) or "no pulse" for pulses in gate_set.letters)
    phases = (
        "X, Y, x and y are the π/2 pulses of phase 0, 90°, 180° and 270°. The first pulse is on the left."
    )
    title = f"The {ALPHABETS[gate_set.alphabet].noun}s, as they were played"
    return Table(title, ("", ""), [("pulses", letters)], phases, prose=True)

"""The tables of a run of several ions: one row for each, and the crosstalk between them."""

from collections.abc import Sequence

from qsq_core.report.layout import Table
from qsq_core.theory.certify import Crosstalk
from qsq_core.theory.ions import ion_rows
from qsq_core.theory.methods import Certificate, method_named

# A terminal has room for the whole matrix of so many ions, and for so many ions in a line of single digits.
_WHOLE_MATRIX, _IONS_IN_A_LINE = 12, 40
_CROSSTALK_TITLE = "Crosstalk, in % of the Rabi frequency (an estimate, not certified)"


def ion_table(certificate: Certificate) -> Table:
    letter = method_named(certificate.method).wording.fields(certificate)["letter"]
    note = "All the bounds hold at once. The estimates are not certified. qsq analyze --qubit shows one ion."
    return Table(f"Fidelity per {letter} of each ion, in %", *ion_rows(certificate), note)


def crosstalk_table(crosstalk: Crosstalk) -> Table:
    """Draw the crosstalk in text: the whole matrix of a few ions, or else the neighbours of each."""
    shares, ions = crosstalk.shares, range(len(crosstalk.shares))
    note = f"A dot means that none was resolved, as happens below about {100 * crosstalk.resolution:.1f} %."
    if len(ions) <= _WHOLE_MATRIX:
        rows = [[f"at ion {i}", *(_cell(shares[i][j], 1) if i != j else "-" for j in ions)] for i in ions]
        return Table(_CROSSTALK_TITLE, ["drive of ion", *(f"{j:3}" for j in ions)], rows, note)
    rows = [row for first in ions[::_IONS_IN_A_LINE] for row in _band(shares, ions[first:][:_IONS_IN_A_LINE])]
    return Table(_CROSSTALK_TITLE, rows[0], rows[1:], f"{note} A # is 10 % or more.")


def _band(shares: Sequence[Sequence[float | None]], ions: range) -> list[list[str]]:
    """Give a ruler of the ions, and under it a line for each neighbour that was looked at."""
    offsets = {j - i for i in ions for j, share in enumerate(shares[i]) if j != i and share is not None}
    lines = {"at ion k": "".join(f"{ion:<10}" for ion in ions[::5])}
    for offset in sorted(offsets):
        cells = (_cell(shares[i][i + offset], 0) if 0 <= i + offset < len(shares) else "" for i in ions)
        lines[f"drive of k{offset:+}"] = "".join(f"{cell if len(cell) < 2 else '#':2}" for cell in cells)
    return [[name, line.rstrip().ljust(2 * _IONS_IN_A_LINE)] for name, line in lines.items()]


def _cell(share: float | None, decimals: int) -> str:
    return "" if share is None else f"{100 * share:.{decimals}f}" if share else "."

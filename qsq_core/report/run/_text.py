"""The plain text that follows a result's headline."""

from collections.abc import Sequence

from qsq_core.report.layout import format_table, wrap
from qsq_core.report.run._ion_tables import crosstalk_table, ion_table
from qsq_core.report.run._summary import Summary
from qsq_core.theory.certify import Caveat


def as_text(summary: Summary) -> str:
    """Why the verdict is what it is, what limits the bound and what to do next, and then the figures."""
    supplement = summary.supplement
    parts = [_listed(summary.reasons_title, summary.reasons)]
    if summary.advice:
        parts.append(f"{summary.advice_title}\n{wrap(summary.advice, '  ', '  ')}")
    parts.append(_listed("Also note", summary.remarks))
    if (certificate := summary.certificate) and certificate.ions:
        parts.append(format_table(ion_table(certificate)))
        parts += [format_table(crosstalk_table(certificate.crosstalk))] if certificate.crosstalk else []
    if supplement is not None:
        parts += map(wrap, supplement.paragraphs)
    parts += map(format_table, [*summary.tables(), *(supplement.tables if supplement else ())])
    second = ""
    if supplement and summary.certificate:
        second = str(summary.certificate) if summary.missed_its_aim else supplement.headline
    steady = "" if summary.missed_its_aim else summary.alternative
    opening = [
        *map(wrap, filter(None, (second, summary.coverage, steady, summary.share_explained))),
        # A statement that overruns its line is indented, so that each stays apart from the next.
        *(wrap(statement, further="  ") for statement in summary.statements),
        *map(wrap, filter(None, [summary.simulation_notice])),
    ]
    return "\n".join(opening + [f"\n{part}" for part in parts if part])


def _listed(title: str, caveats: Sequence[Caveat]) -> str:
    items = [wrap(f"{caveat.code}: {caveat.message}", "  - ", "    ") for caveat in caveats]
    return "\n".join([title, *items]) if items else ""

"""One self-contained page for a run."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from qsq_core.data.importers import describe_labels
from qsq_core.report.layout import Plot, Table, render
from qsq_core.report.run import _details, _plots
from qsq_core.report.run._ion_plots import ion_plots
from qsq_core.report.run._ion_tables import ion_table
from qsq_core.report.run._summary import Summary
from qsq_core.report.run._views import of_ion
from qsq_core.theory.certify import confidence_text, percent_down, shots_text
from qsq_core.theory.methods import Certificate


class Section(NamedTuple):
    title: str
    plots: Sequence[Plot] = ()
    tables: Sequence[Table] = ()
    introduction: str = ""


def as_html(summary: Summary) -> str:
    result, certificate, wording = summary.result, summary.certificate, summary.wording
    experiment = result.run.experiment if result.run else ""
    facts = (
        Path(result.source).name,
        describe_labels(result.labels),
        experiment if certificate else "",
        _details.start_time(result),
    )
    bound = certificate.fidelity_lower_bound if certificate else None
    appendices = [
        *(summary.supplement.appendices if summary.supplement else ()),
        *summary.view.appendices(result),
        *(table(result) for table in (_details.rounds, _details.counts)),
    ]
    return render(
        "run.html",
        summary=summary,
        title=f"Certification of a {wording.subject}" if certificate else experiment,
        subtitle=" · ".join(filter(None, facts)),
        bound=None if bound is None else percent_down(bound),
        claim=certificate and wording.claim(certificate).strip(" ,"),
        shots=certificate and shots_text(certificate),
        guarantees=certificate and bound and wording.filled(wording.guarantees, certificate),
        blind_spots=certificate and bound and wording.filled(wording.blind_spots, certificate),
        confidence=certificate and confidence_text(certificate.confidence),
        risk=certificate and f"{(1 - certificate.confidence) * 100:.6g} %",
        ion_plots=ion_plots(certificate),
        ion_table=certificate and certificate.ions and ion_table(certificate),
        measurements=Section(f"Measurements{of_ion(result)}", _plots.signal_plots(summary), summary.tables()),
        readout=Section(f"Readout{of_ion(result)}", _plots.readout_plots(summary)),
        records=_filled(_details.provenance(result), *_details.settings(result)),
        evidence=_evidence(summary, certificate) if certificate else (),
        appendices=_filled(*appendices),
    )


def _evidence(summary: Summary, certificate: Certificate) -> list[Section]:
    if summary.draws:
        introduction = (
            f"Every shot drew its own {summary.wording.drawn}, and the bound rests on one "
            "count of wrong outcomes. Drift cannot make it wrong, so the only check is for leakage. A "
            "rejection makes the bound conditional."
        )
        tables = _filled(_details.score(summary), _details.checks(certificate))
        return [Section(f"How the bound{of_ion(summary.result)} was reached", (), tables, introduction)]
    return [
        Section(
            "Conditions of the bounds",
            (),
            _filled(_details.conditions(certificate)),
            "A bound is used only if its conditions hold at the worst point of the confidence region.",
        ),
        Section(
            "Checks of the assumptions",
            _plots.drift_plots(summary),
            _filled(_details.checks(certificate)),
            "These bounds assume one qubit gate that does not change. A rejection makes it conditional.",
        ),
    ]


def _filled(*tables: Table) -> list[Table]:
    return [table for table in tables if table.rows]

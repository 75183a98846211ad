"""A result in words and tables. The text and the HTML report both show this."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from qsq_core.data.analysis import Result, describe_early_end
from qsq_core.data.record import Scope
from qsq_core.report.layout import Supplement, Table
from qsq_core.report.run._views import VIEWS, View, of_ion
from qsq_core.theory.certify import (
    CONDITIONAL_CAVEATS,
    Caveat,
    Wording,
    ion_text,
    percent_down,
)
from qsq_core.theory.counts import signal
from qsq_core.theory.methods import Certificate, method_named

Conclusion = Literal["certified", "conditional", "not_certified", "done"]

_REMARKS = {"lost_shots", "odd_lengths", "cut_off", "pooled", "simulated", "target_missed"}
# The lengths that both runs of the paper's Table I have, and no plan of ours.
_PAPERS_LENGTHS = {0, 2, 4, 6} | {n + step for n in range(50, 301, 50) for step in (0, 2, 4, 6)}
# Two infidelities are told apart from this ratio on.
_DIFFERS = 1.1
_TABLE_I = (
    "These are the lengths of the paper's runs. Its Table I comes from --method paper --j 25 --ell 250 "
    "--assume-phase 0.1, with --ell 104 for the run with a detection window of 0.5 ms."
)


@dataclass(frozen=True)
class Summary:
    result: Result
    supplement: Supplement | None

    @property
    def certificate(self) -> Certificate | None:
        return self.result.certificate

    @property
    def wording(self) -> Wording:
        return method_named(self.certificate.method).wording if self.certificate else Wording()

    @property
    def draws(self) -> bool:
        """Whether the bound rests on shots that each drew their circuit."""
        return bool(self.wording.drawn)

    @property
    def view(self) -> View:
        return VIEWS[self.wording.drawn]

    @property
    def coverage(self) -> str:
        """The sentence that says what the bound does and does not cover."""
        if self.certificate is None or self.certificate.fidelity_lower_bound is None:
            return ""
        return self.wording.coverage(self.certificate)

    @property
    def alternative(self) -> str:
        """The bound that joins the verdict where the headline sets many shots aside, or has no bound."""
        return self.wording.alternative(self.certificate) if self.certificate else ""

    @property
    def statements(self) -> list[str]:
        """A line for each further bound that the same shots prove."""
        return self.wording.statements(self.certificate) if self.certificate else []

    @property
    def share_explained(self) -> str:
        return Scope.of(self.certificate).explained if self.coverage else ""

    @property
    def verdict(self) -> Conclusion:
        if self.certificate is not None:
            return self.certificate.status
        ended_well = self.result.run is not None and self.result.run.ending == "finished"
        return "done" if ended_well and not self.missed_its_aim else "not_certified"

    @property
    def succeeded(self) -> bool:
        return self.verdict in ("certified", "done") and not self.missed_its_aim

    @property
    def true_fidelity(self) -> float | None:
        if self.certificate is not None:
            return self.certificate.simulation.true_fidelity if self.certificate.simulation else None
        return self.result.run.true_fidelity if self.result.run else None

    @property
    def simulation_notice(self) -> str:
        """Empty unless the data come from our simulator."""
        if self.true_fidelity is not None:
            fields = self.wording.fields(self.certificate) if self.certificate else {}
            subject = self.wording.truth.format(**fields) + of_ion(self.result, "on")
            notice = f"Simulated data. The {subject} is {percent_down(self.true_fidelity)}"
            truth = self.certificate and self.certificate.simulation
            in_lab_frame = truth and truth.lab_frame_fidelity
            if in_lab_frame and 1 - in_lab_frame > _DIFFERS * (1 - self.true_fidelity):
                notice += f" about its own axis, and {percent_down(in_lab_frame)} to √X in the lab's frame"
            return f"{notice}."
        return "Simulated data." if self.result.run and self.result.run.simulation is not None else ""

    @property
    def is_simulated(self) -> bool:
        """Whether the data come from a simulator, ours or any other."""
        return bool(self.simulation_notice) or any(caveat.code == "simulated" for caveat in self.caveats)

    @property
    def footnote(self) -> str:
        """What a figure must say when it is shown without the report."""
        marks = {"simulated data": self.is_simulated, "conditional result": self.verdict == "conditional"}
        return ", ".join(mark for mark, applies in marks.items() if applies)

    @property
    def missed_its_aim(self) -> bool:
        """Whether a sweep or a cycle failed. That then leads the output, whatever the certificate says."""
        return self.supplement is not None and not self.supplement.ok

    @property
    def tone(self) -> Conclusion:
        return "not_certified" if self.missed_its_aim else self.verdict

    @property
    def headline(self) -> str:
        if (self.certificate is not None and not self.missed_its_aim) or self.result.run is None:
            return str(self.certificate)
        if self.supplement is not None:
            return self.supplement.headline
        word = "Done" if self.verdict == "done" else "Not finished"
        shots = "simulated shots" if self.simulation_notice else "shots"
        run = self.result.run
        ions = {block.ion for block in run.blocks} if run.apparatus.get("ions") else set()
        if len(ions) == 1:
            shots += f" of ion {ions.pop()}"
        return f"{word}: {run.experiment} took {self._kept_shots():,} {shots}"

    @property
    def caveats(self) -> Sequence[Caveat]:
        if self.certificate is not None:
            return self.certificate.caveats
        run = self.result.run
        return [Caveat("partial", describe_early_end(run))] if run and run.ending != "finished" else []

    @property
    def reasons(self) -> list[Caveat]:
        """The caveats that keep the result from being certified."""
        if self.verdict == "conditional":
            return [caveat for caveat in self.caveats if caveat.code in CONDITIONAL_CAVEATS]
        explains = self.verdict == "not_certified"
        return [caveat for caveat in self.caveats if explains and caveat.code not in _REMARKS]

    @property
    def reasons_title(self) -> str:
        if self.certificate is None:
            return "What happened"
        return "Why it is conditional" if self.verdict == "conditional" else "Why there is no bound"

    @property
    def remarks(self) -> list[Caveat]:
        """All else that a reader should know, which does not change the verdict."""
        reasons = self.reasons
        notes = [Caveat("note", note) for note in self.result.notes]
        asked = self.result.overrides
        as_in_the_paper = asked.method and method_named(asked.method).is_published and asked.assume_phase
        if not as_in_the_paper and {record.length for record in self.result.records} == _PAPERS_LENGTHS:
            notes.append(Caveat("note", _TABLE_I))
        return [caveat for caveat in self.caveats if caveat not in reasons] + notes

    @property
    def advice_title(self) -> str:
        has_bound = self.certificate is not None and self.certificate.fidelity_lower_bound is not None
        return "What limits the bound, and what to do next" if has_bound else "What to do next"

    @property
    def advice(self) -> str:
        if self.certificate is not None:
            return self.certificate.advice
        if self.supplement is None and signal(self.result.records):
            return (
                "A scan is due no certificate: run CertifyGate for one. To see what these shots establish, "
                "analyse them with --method sharp."
            )
        return ""

    def to_dict(self) -> dict[str, Any]:
        """The JSON output. Every result has the same leading keys, whether or not a certificate is due."""
        if self.certificate is not None:
            fields = self.certificate.to_dict()
        else:
            not_due = Caveat("no_certificate", "This run has no certificate of its own.")
            fields = {
                "format": 1,
                "status": "not_certified",
                **dict.fromkeys(("fidelity_lower_bound", "confidence", "method")),
                "shots": self._kept_shots(),
                "caveats": [dict(caveat) for caveat in (not_due, *self.caveats)],
                **dict.fromkeys(("short", "long")),
                "simulation": None if self.true_fidelity is None else {"true_fidelity": self.true_fidelity},
                "signal": [point._asdict() for point in signal(self.result.records)],
            }
        if self._has_other_stages():
            fields["stages"] = {stage: item.to_dict() for stage, item in self.result.stages.items()}
        if self.supplement is not None:
            fields[self.supplement.key] = self.supplement.data
        return fields

    def tables(self) -> list[Table]:
        """The figures that go with the verdict."""
        tables = []
        if self.certificate is not None:
            tables += [estimates_table(self.certificate), bounds_table(self.certificate)]
            tables += self.view.tables(self.result)
        elif self.supplement is None:
            tables.append(signal_table(self.result))
        if self.supplement is None and self._has_other_stages():
            rows = [(stage, str(certificate)) for stage, certificate in self.result.stages.items()]
            tables.append(Table("Certifications in this run", ("stage", "result"), rows))
        return [table for table in tables if table.rows]

    def _has_other_stages(self) -> bool:
        return any(stage != self.result.stage for stage in self.result.stages)

    def _kept_shots(self) -> int:
        return sum(block.shots for block in self.result.run.blocks) if self.result.run else 0


def summarize(result: Result) -> Summary:
    return Summary(result, _supplement_of(result))


def bounds_table(certificate: Certificate) -> Table:
    title = "Bounds"
    if long := certificate.long:
        title += f" (j = {long.j:,}" + ("" if long.ell is None else f", ℓ = {long.ell:,}") + ")"
    wording = method_named(certificate.method).wording
    rows, shows_short = wording.figure_rows(certificate), wording.shows_short(certificate)
    notes = []
    if certificate.long and shows_short and certificate.short and certificate.short.fidelity:
        notes.append("State and measurement are bounded in the basis of the short-sequence fidelity.")
    if certificate.short and not shows_short:
        notes.append("The short sequences had too few shots for useful bounds. The JSON has those.")
    notes += filter(None, [wording.note])
    return Table(title, ("", "at the measured rates", "bound"), rows, " ".join(notes))


def estimates_table(certificate: Certificate) -> Table:
    rows, found = method_named(certificate.method).wording.estimate_rows(certificate), certificate.estimates
    notes = ['Bars are one standard error, and "below" allows for two.']
    if any(check.rejected and check.name != "leakage" for check in certificate.checks):
        notes.append("The gate was not steady, so these describe only the moments when long trains ran.")
    columns = ["", "estimate"]
    if certificate.error_budget and found:
        columns.append("share")
        notes.append("Shares are of the certified infidelity.")
        if not found.decay.is_clear:
            notes.append("These shots leave the split between decoherence and the angle open.")
    title = f"What a fit finds{ion_text('for', certificate.ion)} (estimates, not certified)"
    return Table(title, columns, [row[: len(columns)] for row in rows], " ".join(notes))


def signal_table(result: Result) -> Table:
    rows = [(f"{p.length:,}", f"{p.epsilon:.4f}", f"{p.error:.4f}") for p in signal(result.records)]
    return Table("Signal", ("n", "εₙ", "standard error"), rows)


def _supplement_of(result: Result) -> Supplement | None:
    if result.run and result.run.is_sweep:
        from qsq_core.report.sweep import sweep_supplement

        return sweep_supplement(result)
    if result.run and result.run.is_cycle:
        from qsq_core.report.history import cycle_supplement

        return cycle_supplement(result)
    return None

"""A result in words and tables. The text and the HTML report both show this."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from qsq_core.data.analysis import Result, describe_early_end
from qsq_core.report.layout import Supplement, Table
from qsq_core.theory.certify import (
    CONDITIONAL_CAVEATS,
    Caveat,
    Certificate,
    ErrorBudget,
    figure_rows,
    percent_down,
)
from qsq_core.theory.counts import signal

Verdict = Literal["certified", "conditional", "not_certified", "done"]

_REMARKS = {"lost_shots", "odd_lengths", "cut_off", "pooled", "simulated", "target_missed"}


@dataclass(frozen=True)
class Summary:
    result: Result
    supplement: Supplement | None

    @property
    def certificate(self) -> Certificate | None:
        return self.result.certificate

    @property
    def verdict(self) -> Verdict:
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
            return f"Simulated data. The gate's true fidelity is {percent_down(self.true_fidelity)}."
        return "Simulated data." if self.result.run and self.result.run.simulation is not None else ""

    @property
    def is_simulated(self) -> bool:
        """By our simulator or by any other."""
        return bool(self.simulation_notice) or any(caveat.code == "simulated" for caveat in self.caveats)

    @property
    def footnote(self) -> str:
        """What a figure must say when it is shown without the report."""
        marks = {"simulated data": self.is_simulated, "conditional result": self.verdict == "conditional"}
        return ", ".join(mark for mark, applies in marks.items() if applies)

    @property
    def missed_its_aim(self) -> bool:
        """Then that leads, whatever the certificate says."""
        return self.supplement is not None and not self.supplement.ok

    @property
    def tone(self) -> Verdict:
        return "not_certified" if self.missed_its_aim else self.verdict

    @property
    def headline(self) -> str:
        if (self.certificate is not None and not self.missed_its_aim) or self.result.run is None:
            return str(self.certificate)
        if self.supplement is not None:
            return self.supplement.headline
        word = "Done" if self.verdict == "done" else "Not finished"
        shots = "simulated shots" if self.simulation_notice else "shots"
        return f"{word}: {self.result.run.experiment} took {self._kept_shots():,} {shots}"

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
            tables.append(bounds_table(self.certificate))
            if self.certificate.error_budget is not None:
                tables.append(budget_table(self.certificate.error_budget))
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
    rows = figure_rows(certificate)
    notes = []
    if certificate.long and certificate.short and certificate.short.fidelity:
        notes.append("State and measurement are bounded in the basis of the short-sequence fidelity.")
    if certificate.method == "paper":
        notes.append(
            "Each row has a confidence region of its own, as in the paper. The headline needs one region "
            "that covers them all, so it can lie a little lower."
        )
    return Table(title, ("", "estimate", "bound"), rows, " ".join(notes))


def budget_table(budget: ErrorBudget) -> Table:
    parts = {
        f"rotation angle (off by {abs(budget.angle_error) * 1e3:.2f} mrad)": budget.angle,
        "decoherence": budget.decoherence,
        f"preparation and readout (roughly {budget.readout_error * 100:.2g} % error)": budget.readout,
        "statistics": budget.statistics,
    }
    total = sum(parts.values()) or 1
    rows = [
        (name, f"{part:.1e}" if part > 1e-6 * total else "0", f"{part / total * 100:.0f} %")
        for name, part in parts.items()
    ]
    return Table("Parts of the infidelity (an estimate, not certified)", ("", "infidelity", "share"), rows)


def signal_table(result: Result) -> Table:
    rows = [(f"{p.length:,}", f"{p.epsilon:.4f}", f"{p.error:.4f}") for p in signal(result.records)]
    return Table("Signal", ("n", "εₙ", "standard error"), rows)


def _supplement_of(result: Result) -> Supplement | None:
    match result.run and result.run.experiment:
        case "SweepDetection":
            from qsq_core.report.sweep import sweep_supplement

            return sweep_supplement(result)
        case "Recalibrate":
            from qsq_core.report.history import cycle_supplement

            return cycle_supplement(result)
    return None

"""The ions side by side, as the terminal, the report and the notebook list them."""

from qsq_core.theory.certify import CONDITIONAL_CAVEATS, Assessment, Measured, measured_text, percent_down
from qsq_core.theory.gate_set import estimated_error


def ion_rows(certificate: Assessment) -> tuple[list[str], list[list[str]]]:
    """Give the names of the columns, and a row for each ion. Fidelities are in per cent."""
    rows = [_cells(ion) for ion in certificate.ions or ()]
    columns = [name for name in (rows[0] if rows else ()) if any(row[name] for row in rows)]
    return columns, [[row[name] for name in columns] for row in rows]


def _cells(ion: Assessment) -> dict[str, str]:
    error, steady = estimated_error(ion), ion.gate_set.if_steady if ion.gate_set else None
    estimate = measured_text(Measured(1 - error.value, error.error), "%") if error else ""
    return {
        "ion": str(ion.ion),
        "status": ion.status.replace("_", " "),
        "bound": _bound(ion.fidelity_lower_bound),
        "over best": f"{100 * (1 - ion.robust.trimmed_share):.0f} %" if ion.robust else "",
        "if steady": _bound(steady),
        "estimate": estimate.removesuffix(" %"),
        "true": percent_down(ion.simulation.true_fidelity).removesuffix(" %") if ion.simulation else "",
        "main cause": _main_cause(ion).replace("_", " "),
    }


def _bound(fidelity: float | None) -> str:
    return "none" if fidelity is None else f"≥ {percent_down(fidelity).removesuffix(' %')}"


def _main_cause(ion: Assessment) -> str:
    """Name what makes the bound conditional, or else a gross fault, or else the largest part of the error."""
    causes = ion.gate_set.estimates.causes if ion.gate_set and ion.gate_set.estimates else ()
    doubts = [caveat.code for caveat in ion.caveats if caveat.code in CONDITIONAL_CAVEATS]
    faults = [cause.name for cause in causes if cause.share is None]
    shares: dict[str, float] = {}
    for cause in causes:
        shares[cause.name] = shares.get(cause.name, 0) + (cause.share or 0)
    return next(iter([*doubts, *faults, *sorted(shares, key=lambda name: -shares[name])]), "")

"""A detection sweep in words, tables and JSON."""

import math
from collections.abc import Mapping
from typing import Any

from qsq_core.data.analysis import (
    Result,
    WindowCertificates,
    is_suspect,
    sweep_advice,
    sweep_result,
    window_certificates,
)
from qsq_core.data.record import READOUT, Scope, member
from qsq_core.report.layout import Supplement, Table
from qsq_core.report.sweep._window_plots import Present, sweep_plots
from qsq_core.theory.certify import percent_down
from qsq_core.theory.readout import CountedError, SweepResult

# Each parameter's label, and the factor that brings it to the label's unit.
_PARAMETERS = {
    "bright_rate": ("bright rate, kHz", 1e-3),
    "background_rate": ("background rate, kHz", 1e-3),
    "lifetime": ("lifetime of the dark state, s", 1.0),
    "shelving_error": ("pumping or shelving error, %", 100.0),
    "preparation_error": ("bright ion starts dark, %", 100.0),
}
# What differs for an ion that the detection light pumps both ways. Its `lifetime` is shown as a rate.
_IF_PUMPED = {
    "lifetime": ("dark ion is pumped bright, 1/s", 1.0),
    "shelving_error": ("dark ion starts bright, %", 100.0),
    "dark_pumping_rate": ("bright ion is pumped dark, 1/s", 1.0),
}
_SUSPECT = (
    "The core logged an RTIO error during the sweep, so pulses may be missing. Find the cause in the core "
    "log, and measure again."
)


def sweep_supplement(result: Result) -> Supplement:
    run = result.run
    assert run is not None
    sweep = sweep_result(run, result.overrides.threshold)
    certificates = window_certificates(result)
    suspect = is_suspect(run.blocks)
    calibration = member(run.extras, "calibration", dict, optional=True)
    written = calibration is not None and member(calibration, "written", bool)

    present = _present(sweep, run.settings)
    paragraphs = [_SUSPECT] * suspect
    if sweep.ions:
        paragraphs.append(f"Details and plots are those of ion {sweep.ion}. The argument ion picks another.")
    paragraphs += _comparison(sweep, present)
    paragraphs += _remarks(sweep, result.overrides.threshold) + sweep_advice(sweep, run.settings)
    paragraphs += map(str, run.extras.get("skipped") or ())
    if calibration is not None:
        paragraphs.append(member(calibration, "message", str))
    elif run.arguments.get("write_calibration"):
        paragraphs.append("The run ended early, so the calibration was not changed.")
    elif sweep.recommendation:
        paragraphs.append("The calibration was not changed. SweepDetection writes it with write_calibration.")
    paragraphs += _certificate_remarks(certificates)

    # What stopped the run says more than the few shots that it took.
    stopped_early = run.ending_message and sweep.fit is None
    all_certified = all(item.status == "certified" for item in certificates)
    tables = [_ion_table(sweep), _certificate_table(certificates), _fit_table(sweep), _error_table(sweep)]
    return Supplement(
        key="sweep",
        data={
            **sweep.to_dict(),
            "simulated": run.simulation is not None,
            "suspect": suspect,
            "present": present and present._asdict(),
            "calibration_written": written,
            "certificates": [_certificate_data(item) for item in certificates],
        },
        headline=f"No readout setting recommended. {run.ending_message}" if stopped_early else str(sweep),
        ok=not (sweep.problem or suspect) and all_certified and (calibration is None or written),
        paragraphs=paragraphs,
        tables=[table for table in tables if table.rows],
        plots=sweep_plots(sweep, certificates, present),
        appendices=[_paper_table(sweep)],
    )


def _ion_table(sweep: SweepResult) -> Table:
    rows = [
        (str(ion), str(setting.threshold), _percent(setting.dark_error), _percent(setting.bright_error))
        for ion, setting in enumerate(sweep.ion_settings)
    ]
    return Table("Each ion at that window", ("ion", "bright from", "dark error, %", "bright error, %"), rows)


def _present(sweep: SweepResult, settings: Mapping[str, Any]) -> Present | None:
    window, threshold = (settings.get(name) for name in READOUT)
    if isinstance(each := settings.get("ion_thresholds"), list) and len(each) == len(sweep.ions) > 0:
        threshold = each[sweep.ion or 0]
    if not (sweep.fit and isinstance(window, float) and isinstance(threshold, int)):
        return None
    error = sweep.summed_error(window, threshold) if window > 0 < threshold else math.nan
    return Present(window, threshold, error) if error >= 0 else None


def _comparison(sweep: SweepResult, present: Present | None) -> list[str]:
    if not (present and (best := sweep.recommendation)):
        return []
    outside = not sweep.counts[0].window <= present.window <= sweep.counts[-1].window
    return [
        f"The setting in use at the start, {_ms(present.window)} ms and bright from {present.threshold}, "
        f"has a summed error of about {100 * present.summed_error:.2g} %, against "
        f"{100 * best.summed_error:.2g} % for the recommendation."
        + " It lies outside the sweep, so its figure is extrapolated."
        * outside
    ]


def _remarks(sweep: SweepResult, threshold: int | None) -> list[str]:
    remarks = []
    if best := sweep.recommendation:
        lost = f" (and {sweep.lost:,} dropped for ion loss)" if sweep.lost else ""
        source = "counting" if sweep.misfit else "the model"
        remarks.append(
            f"From {sweep.shots:,} shots{lost}, {source} gives a dark error of "
            f"{_percent(best.dark_error)} % and a bright error of {_percent(best.bright_error)} % at the "
            "recommended setting. These are estimates, with 95 % intervals in brackets."
        )
    if threshold is not None and sweep.errors:
        remarks.append(f"The errors at each window are for threshold {threshold}; the recommendation is not.")
    return remarks


def _certificate_remarks(certificates: list[WindowCertificates]) -> list[str]:
    if not certificates:
        return []
    remarks = [
        "Each certificate holds at its confidence by itself. The best of several does not: to quote one "
        "bound, choose the window first and run CertifyGate."
    ]
    windows: dict[tuple[str, str], list[str]] = {}
    for item in certificates:
        # The short certification is meant to lack long lengths. The run itself says if it ended early.
        caveats = [caveat for caveat in item.short.caveats if caveat.code != "missing_lengths"]
        caveats += item.long.caveats if item.long else ()
        for caveat in dict.fromkeys(caveats):
            if caveat.code not in ("partial", "lost_shots"):
                windows.setdefault((caveat.code, caveat.message), []).append(_ms(item.window))
    taken = [certificate for item in certificates for certificate in (item.short, item.long) if certificate]
    if lost := sum(certificate.lost_shots for certificate in taken):
        shots = lost + sum(certificate.shots for certificate in taken)
        remarks.append(f"{lost:,} of the certificates' {shots:,} shots lost the ion.")
    return remarks + [f"At {', '.join(at)} ms, {code}: {message}" for (code, message), at in windows.items()]


def _fit_table(sweep: SweepResult) -> Table:
    rows, labels, parameters = [], _PARAMETERS, sweep.parameters()
    if sweep.fit and sweep.fit.model.dark_pumping_rate:
        labels, lifetime = labels | _IF_PUMPED, parameters["lifetime"]
        lifetime.update(value=1 / lifetime["value"], error=lifetime["error"] / lifetime["value"] ** 2)
    for name, (label, scale) in labels.items() if parameters else ():
        parameter = parameters[name]
        error = "held" if parameter["held"] else f"{parameter['error'] * scale:.2g}"
        rows.append((label, f"{parameter['value'] * scale:.4g}", error))
    fit = sweep.fit
    title = (
        f"Fit (χ² = {fit.chi_square:.0f} on {fit.dof} degrees of freedom, p = {fit.p_value:.2g})"
        if fit
        else ""
    )
    return Table(title, ("", "value", "standard error"), rows)


def _error_table(sweep: SweepResult) -> Table:
    columns = ("τ, ms", "bright from", "dark, measured", "dark, model", "bright, measured", "bright, model")
    rows = [
        (
            _ms(row.window),
            str(row.threshold),
            *map(_percent, (row.measured_dark, row.model_dark, row.measured_bright, row.model_bright)),
        )
        for row in sweep.errors
    ]
    return Table("Readout errors, % (95 % interval)", columns, rows)


def _paper_table(sweep: SweepResult) -> Table:
    rows = [
        (_ms(row.window), *map(_percent, (row.paper_dark, row.paper_bright, row.paper_mixed)))
        for row in sweep.errors
    ]
    columns = ("τ, ms", "Pr[n > σ]", "Pr[s < σ]", "equal mixture")
    return Table("The paper's formula at σ = √(s̄n̄), for comparison, % (95 % interval)", columns, rows)


def _certificate_table(certificates: list[WindowCertificates]) -> Table:
    rows = [
        (
            _ms(item.window),
            str(item.threshold),
            *("none" if bound is None else f"≥ {percent_down(bound)}" for bound in item.bounds),
            "–" if item.bounds[1] is None else Scope(False, item.trimmed_share).shots,
            item.status.replace("_", " "),
        )
        for item in certificates
    ]
    columns = ("τ, ms", "bright from", "short sequences", "long sequences", "shots covered", "status")
    note = "Each bound is of one gate about its own axis. The short sequences assume that it is steady."
    note += " No shot is discarded for its outcome."
    return Table("Fidelity bounds at each window", columns, rows, note)


def _certificate_data(item: WindowCertificates) -> dict[str, Any]:
    short, long = item.bounds
    return {
        "window": item.window,
        "threshold": item.threshold,
        "status": item.status,
        "short_bound": short,
        "long_bound": long,
        "trimmed_share": item.trimmed_share,
    }


def _ms(window: float) -> str:
    return f"{window * 1e3:.4g}"


def _percent(interval: CountedError) -> str:
    decimals = 1 if interval.value >= 0.1 else 2 if interval.high >= 0.005 else 3
    value, low, high = (f"{100 * share:.{decimals}f}" for share in interval)
    return f"{value} ({low}–{high})"

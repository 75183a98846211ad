"""From the blocks of a detection sweep to its analysis."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from qsq_core.base import require_count
from qsq_core.data.analysis._result import Result
from qsq_core.data.record import Block, Run
from qsq_core.theory.certify import Status
from qsq_core.theory.methods import Certificate
from qsq_core.theory.readout import (
    LIFETIME,
    SweepResult,
    WindowCounts,
    analyze_sweep,
    diagnose_presence_check,
    share_window,
)

SWEEP_STAGE = "sweep"


class WindowCertificates(NamedTuple):
    """The two certifications at one window. `long` is None if the run ended between them."""

    window: float
    threshold: int
    short: Certificate
    long: Certificate | None

    @property
    def bounds(self) -> tuple[float | None, float | None]:
        """The short- and the long-sequence fidelity bound, or None where the conditions fail."""
        return self.short.fidelity_lower_bound, None if self.long is None else _long_bound(self.long)

    @property
    def trimmed_share(self) -> float | None:
        """Of the long-sequence bound. The short one always assumes a steady gate."""
        return self.long.robust.trimmed_share if self.long and self.long.robust else None

    @property
    def status(self) -> Status:
        """Short sequences are expected to give out where the readout is bad, so they need give no bound."""
        if self.long is None or self.long.status == "not_certified":
            return "not_certified"
        return "conditional" if self.short.status == "conditional" else self.long.status


def certification_stages(window: float) -> tuple[str, str]:
    """The stages of the short- and of the long-sequence certification at a window."""
    return f"{window * 1e3:.9g} ms, short sequences", f"{window * 1e3:.9g} ms, long sequences"


def sweep_counts(blocks: Iterable[Block]) -> tuple[list[WindowCounts], int]:
    """The kept shots of each window that has both states, shortest first, and the number of lost shots."""
    parts: dict[float, tuple[list[np.ndarray], list[np.ndarray]]] = {}
    lost = 0
    for block in blocks:
        if block.stage == SWEEP_STAGE:
            lost += block.lost
            if block.shots:
                parts.setdefault(block.window, ([], []))[block.ideally_bright].append(block.kept_photons)
    return [
        WindowCounts(window, np.concatenate(dark, dtype=np.int64), np.concatenate(bright, dtype=np.int64))
        for window, (dark, bright) in sorted(parts.items())
        if dark and bright
    ], lost


def analyze_sweep_blocks(blocks: Iterable[Block], ion: int, **options: Any) -> SweepResult:
    """Analyse the sweep of each ion in `blocks`. Of several, return that of `ion`, which holds the others."""
    by_ion: dict[int, list[Block]] = {}
    for block in blocks:
        if block.stage == SWEEP_STAGE:
            by_ion.setdefault(block.ion, []).append(block)
    each = map(sweep_counts, [by_ion[index] for index in sorted(by_ion)] or [[]])
    sweeps = [analyze_sweep(counts, lost=lost, **options) for counts, lost in each]
    if len(sweeps) == 1:
        return sweeps[0]
    return share_window(sweeps, require_count("ion", ion, 0, len(sweeps) - 1))


def sweep_result(run: Run, threshold: int | None = None) -> SweepResult:
    """Repeat a SweepDetection run's analysis from its raw shots and its arguments."""
    return analyze_sweep_blocks(
        run.blocks,
        run.arguments.get("ion", 0),
        lifetime=run.arguments.get("lifetime", LIFETIME),
        rule=run.arguments.get("rule", "best"),
        threshold=threshold,
    )


def is_suspect(blocks: Iterable[Block]) -> bool:
    """Whether the core logged an RTIO error during the sweep, so that pulses may be missing."""
    return any(block.suspect for block in blocks if block.stage == SWEEP_STAGE)


def sweep_advice(sweep: SweepResult, settings: Mapping[str, Any]) -> list[str]:
    """What else to change, given the settings that the sweep was taken with."""
    if sweep.fit is None or sweep.recommendation is None:
        return []
    advice = []
    if sweep.misfit:
        advice.append(
            f"{sweep.misfit} The counted errors are steady, so the recommendation is the swept setting that "
            "misread fewest shots. As the best of several, its error is a little optimistic."
        )
    if sweep.recommendation.at_edge and len(sweep.counts) > 1:
        advice.append("The recommended window is an end of the sweep. A better one may lie beyond it.")
    if sweep.rule == "paper":
        advice.append("Thresholds follow the paper's rule √(s̄n̄). The rule 'best' may give less error.")
    presence = settings.get("presence_window"), settings.get("presence_threshold")
    for each in (sweep.ions or [sweep]) if None not in presence else ():
        if each.fit and (remark := diagnose_presence_check(each.fit.model, *presence)):
            advice.append(remark if each.ion is None else f"Ion {each.ion}: {remark}")
            break
    if sweep.ions:
        advice.append(
            "The ions were all dark or all bright together, so these errors leave out a neighbour's light."
        )
    return advice


def window_certificates(result: Result) -> list[WindowCertificates]:
    """The certificates of each window that has any, with the threshold that they were analysed at."""
    blocks = result.run.blocks if result.run else ()
    thresholds = {block.window: block.threshold for block in blocks if block.stage in result.stages}
    found = []
    for window, threshold in sorted(thresholds.items()):
        short, long = map(result.stages.get, certification_stages(window))
        if short is not None:
            found.append(WindowCertificates(window, result.overrides.threshold or threshold, short, long))
    return found


def _long_bound(certificate: Certificate) -> float | None:
    long, headline = certificate.long, certificate.fidelity_lower_bound
    if certificate.robust:
        return headline
    if headline is None or long is None or long.branch == "unresolved" or long.fidelity is None:
        return None
    # In the paper's method each figure has its own box, and only the headline's covers every condition.
    return None if long.fidelity.bound is None else min(long.fidelity.bound, headline)

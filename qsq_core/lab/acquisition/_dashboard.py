"""What a run shows on the dashboard: its applets, and small summaries broadcast at a limited rate.

Each applet reads one dataset that holds one JSON text, so it never sees half an update, and ARTIQ 8 and 9
carry it alike. Raw shots are never broadcast.
"""

import json
import shlex
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from qsq_core.data.analysis import (
    SWEEP_STAGE,
    WindowCertificates,
    WrongByLength,
    bounded_errors,
    fitted_shares,
    ion_points,
)
from qsq_core.data.record import HISTORY_KEY, Block, Run
from qsq_core.theory.circuits import Circuit
from qsq_core.theory.counts import BinnedSignal, CountRecord, Shots, Tally, rate_variance, signal
from qsq_core.theory.gate_set import estimated_error
from qsq_core.theory.methods import Certificate, method_named
from qsq_core.theory.readout import PhotonTally, SweepResult, counted
from qsq_core.theory.words import ALPHABETS

GROUP = "QSQ"
# For each module in qsq_core.lab.applets: its title, and the dataset that it reads.
APPLETS = {
    "progress": ("Progress", "qsq.live.progress"),
    "signal": ("Signal", "qsq.live.signal"),
    "words": ("Random words", "qsq.live.words"),
    "ions": ("Ions", "qsq.live.ions"),
    "histogram": ("Photon histogram", "qsq.live.histogram"),
    "sweep": ("Detection sweep", "qsq.live.sweep"),
    "history": ("Calibration history", HISTORY_KEY),
}
DEFAULT_APPLETS = ("progress", "signal", "histogram")

_BROADCAST_INTERVAL = 1.0  # seconds between routine broadcasts
_MAX_POINTS = 300
_MAX_WORD_BINS, _WORD_CURVE_POINTS = 16, 40
_MAX_WINDOWS = 24
_CURVE_POINTS = 120

# A tally for each window and threshold.
_Photons = dict[tuple[float, int], PhotonTally]


class Dashboard:
    """Follows one run. Call it from the host side of `run()` only.

    `add` is throttled. Every other method marks a rare event and broadcasts at once.
    """

    _stage: str
    _total: int | None
    _certificate: Certificate | None

    def __init__(
        self,
        experiment: Any,
        run: Run,
        applets: Iterable[str] = DEFAULT_APPLETS,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._experiment, self._clock = experiment, clock
        self._applets = tuple(applets)
        self._has_several_ions = run.apparatus.get("ions", 1) > 1
        if self._has_several_ions and "words" in self._applets and "ions" not in self._applets:
            self._applets += ("ions",)
        self._origin = {
            "format": 1,
            "experiment": run.experiment,
            "rid": run.rid,
            "simulated": run.simulation is not None,
        }
        self._sent: dict[str, str] = {}
        self._state, self._message = "running", ""
        self._verdict: dict[str, Any] | None = None
        self._sweep = _Sweep()
        self._enter("", None)
        ccb = experiment.get_device("ccb")
        # The history warns when a setting is edited, and an applet hears only of the datasets that it names.
        own = getattr(getattr(experiment, "apparatus", None), "dataset_names", {})
        watched = "".join(f" --watch={shlex.quote(key)}" for key in own.values())
        for name in self._applets:
            title, key = APPLETS[name]
            command = f'"${{python}}" -m qsq_core.lab.applets.{name} {key}' + watched * (key == HISTORY_KEY)
            ccb.issue("create_applet", title, command, group=GROUP)
        self._broadcast()

    def expect(self, stage: str, shots: int) -> None:
        """Say how many kept shots a stage takes at most. Without this its progress has no end mark."""
        if stage != self._stage:
            self._enter(stage, shots)
        self._total = shots
        self._broadcast()

    def add(self, block: Block, *others: Block) -> None:
        """Count a finished block, and those of the other ions. The plots start afresh with each stage."""
        if block.stage != self._stage:
            self._enter(block.stage, None)
        self._shots += block.shots
        self._lost += block.lost
        self._state, self._message = "running", ""
        if block.is_quiz:
            record = block.count_record()
            shots, wrong = self._tallies.get(record.length, (0, 0))
            self._tallies[record.length] = Tally(shots + record.shots, wrong + record.wrong)
        elif block.circuit.is_drawn and not block.circuit.is_word:
            self._drawn.add(block.outcomes())
        for own in (block, *others):
            if own.circuit.is_drawn and own.circuit.is_word:
                self._words[own.ion].add(own.outcomes())
            self._photons[own.ion][own.window, own.threshold].add(own.kept_photons)
        if block.stage == SWEEP_STAGE:
            self._sweep.add(block)
        if self._clock() - self._last_broadcast >= _BROADCAST_INTERVAL:
            self._broadcast()

    def set_state(self, state: str, message: str = "") -> None:
        """Show "paused" or "waiting" until the next block, or the run's ending for good."""
        self._state, self._message = state, message
        self._broadcast()

    def show_certificate(self, certificate: Certificate) -> None:
        self._certificate = certificate
        statements = method_named(certificate.method).wording.statements(certificate)
        details = [*statements, *(caveat.message for caveat in certificate.caveats), certificate.advice]
        self.show_verdict(certificate.status, str(certificate), details)

    def show_verdict(self, status: str, text: str, details: Iterable[str] = ()) -> None:
        """`status` picks the colour: "certified" or "done", "conditional", and anything else for failure."""
        details = [line for line in details if line]
        self._verdict = {"stage": self._stage, "status": status, "text": text, "details": details}
        self._broadcast()

    def show_sweep(self, result: SweepResult) -> None:
        """Add the model and the recommendation to the sweep's histograms."""
        self._sweep.result = result
        self._broadcast()

    def show_window_certificates(self, certificates: WindowCertificates) -> None:
        """Add a window to the sweep's plot of the certificate against the window."""
        row = [certificates.window, *certificates.bounds, certificates.status, certificates.trimmed_share]
        self._sweep.bounds.append([*row])
        self._broadcast()

    def _enter(self, stage: str, total: int | None) -> None:
        self._stage, self._total = stage, total
        self._shots = self._lost = 0
        self._tallies: dict[int, Tally] = {}
        self._drawn, self._certificate = _Drawn(), None
        # Both are kept for each ion.
        self._words: dict[int, _Words] = defaultdict(_Words)
        self._photons: dict[int, _Photons] = defaultdict(lambda: defaultdict(PhotonTally))
        if stage == SWEEP_STAGE:
            self._sweep = _Sweep()

    def _shown_ion(self) -> int:
        """Pick the ion that the plots are of: the certificate's, or until then that with most wrong words."""
        if self._certificate and self._certificate.ion is not None:
            return self._certificate.ion
        first = next(iter(self._photons), 0)
        return max(self._words, key=lambda ion: self._words[ion].in_stage.wrong, default=first)

    def _of_shown_ion(self) -> dict[str, Any]:
        return {"stage": self._stage, "ion": self._shown_ion() if self._has_several_ions else None}

    def _shown_words(self) -> "_Words":
        return self._words.get(self._shown_ion()) or _Words()

    def _broadcast(self) -> None:
        summaries = {
            "progress": self._progress,
            "signal": self._signal,
            "words": lambda: self._of_shown_ion() | self._shown_words().plot(self._certificate),
            "ions": self._ions,
            "histogram": self._histogram,
            "sweep": self._sweep.summary,
        }
        for name, summary in summaries.items():
            if name not in self._applets:
                continue
            shown = summary()
            # A cycle that takes no sweep leaves the last one on show.
            if name == "sweep" and not (shown["windows"] or shown["bounds"]):
                continue
            text = json.dumps(self._origin | shown, separators=(",", ":"))
            if text != self._sent.get(name):
                self._experiment.set_dataset(APPLETS[name][1], text, broadcast=True, archive=False)
                self._sent[name] = text
        self._last_broadcast = self._clock()

    def _progress(self) -> dict[str, Any]:
        return self._of_shown_ion() | {
            "shots": self._shots,
            "total": self._total,
            "lost": self._lost,
            "state": self._state,
            "time": round(time.time()),
            "message": self._message,
            "verdict": self._verdict,
            "drawn": self._drawn.summary,
            "words": self._shown_words().count(),
        }

    def _signal(self) -> dict[str, Any]:
        binned = self._drawn.signal.points()
        points = binned or signal(CountRecord(length, *tally) for length, tally in self._tallies.items())
        rows = [[n, round(epsilon, 6), round(error, 6)] for n, epsilon, error in _thin(points, _MAX_POINTS)]
        return {"stage": self._stage, "points": rows, "binned": bool(binned)}

    def _ions(self) -> dict[str, Any]:
        certificate, tallies = self._certificate, [words.in_stage for words in self._words.values()]
        wrong = [(tally.rate, rate_variance(tally) ** 0.5) for tally in tallies if tally.shots]
        return {
            "stage": self._stage,
            "ion": self._shown_ion(),
            "letter": self._shown_words().letter,
            "wrong": np.round(wrong, 6).tolist() if len(wrong) > 1 else [],
            "points": [point._asdict() for point in ion_points(certificate)] if certificate else [],
            "crosstalk": certificate.crosstalk.shares if certificate and certificate.crosstalk else None,
        }

    def _histogram(self) -> dict[str, Any]:
        if not (photons := self._photons.get(self._shown_ion())):
            return {"stage": self._stage, "histogram": None}
        # A stage can mix windows. Show the one that is nearest to giving a smooth histogram.
        window, threshold = max(photons, key=lambda setting: (photons[setting].shots, setting))
        histogram = photons[window, threshold].binned()
        return self._of_shown_ion() | {"window": window, "threshold": threshold, "histogram": histogram}


class _Drawn:
    """The shots of a robust run that drew their lengths: their count, the latest plan, and their signal."""

    def __init__(self) -> None:
        self.signal = BinnedSignal()
        self.summary: dict[str, Any] | None = None

    def add(self, block: Shots) -> None:
        self.signal.add(block)
        before = self.summary or {"shots": 0, "wrong": 0}
        self.summary = {
            "shots": before["shots"] + len(block.lengths),
            "wrong": before["wrong"] + block.wrong,
            "scale": block.circuit.row.draw_scale,
            "angle": block.circuit.row.draw_angle,
        }


class _Words:
    """One ion's random words in a stage: their counts, and all of them against their length."""

    def __init__(self) -> None:
        self.in_stage = self._in_round = Tally(0, 0)
        self._round = -1
        self._draw: Circuit | None = None
        self._by_length = WrongByLength()

    def add(self, block: Shots) -> None:
        self._by_length.add(block)
        shots, wrong = len(block.lengths), block.wrong
        before = self._in_round if self._round == block.round else Tally(0, 0)
        self.in_stage = Tally(self.in_stage.shots + shots, self.in_stage.wrong + wrong)
        self._in_round = Tally(before.shots + shots, before.wrong + wrong)
        self._round, self._draw = block.round, block.circuit

    @property
    def letter(self) -> str | None:
        return ALPHABETS[self._draw.row.word].noun if self._draw else None

    def count(self) -> dict[str, Any]:
        if self._draw is None:
            return {}
        plan = {"round": self._round, "scale": self._draw.row.draw_scale, "letter": self.letter}
        return plan | self._in_round._asdict()

    def plot(self, certificate: Certificate | None) -> dict[str, Any]:
        """Give the points, the `fit` at each, and finer `curves` of the fit and of the bounds."""
        bins = self._by_length.bins(_MAX_WORD_BINS)
        points = np.round([(item.mean_length, item.rate, item.error) for item in bins], 6).tolist()
        shown: dict[str, Any] = {"letter": self.letter, "points": points, "fit": []}
        if bins and certificate and certificate.gate_set and (fit := estimated_error(certificate)):
            gate_set, lengths = certificate.gate_set, [item.mean_length for item in bins]
            grid = np.geomspace(1, 1.2 * max(lengths[-1], 2), _WORD_CURVE_POINTS).round(3)
            errors = {"fit": fit.value, **bounded_errors(certificate)}
            shown["fit"] = np.round(fitted_shares(gate_set, lengths), 6).tolist()
            shown["curves"] = {
                name: np.round([grid, fitted_shares(gate_set, grid, error)], 6).tolist()
                for name, error in errors.items()
            }
        return shown


class _Sweep:
    """What the sweep applet shows: counts at first, then the analysis, then the certificates."""

    def __init__(self) -> None:
        self.result: SweepResult | None = None
        self.bounds: list[list[float | str | None]] = []
        self._photons: dict[float, tuple[PhotonTally, PhotonTally]] = {}

    def add(self, block: Block) -> None:
        dark, bright = self._photons.setdefault(block.window, (PhotonTally(), PhotonTally()))
        (bright if block.ideally_bright else dark).add(block.kept_photons)

    def summary(self) -> dict[str, Any]:
        thresholds = {row.window: row.threshold for row in self.result.errors} if self.result else {}
        ready = sorted(window for window, states in self._photons.items() if all(s.shots for s in states))
        rows = [self._row(window, thresholds.get(window)) for window in _thin(ready, _MAX_WINDOWS)]
        summary: dict[str, Any] = {"windows": rows, "bounds": self.bounds}
        if self.result:
            best = self.result.recommendation
            summary["headline"], summary["recommended"] = str(self.result), best and best.window
            summary["curves"] = self.result.curves(_CURVE_POINTS)
        return summary

    def _row(self, window: float, threshold: int | None) -> dict[str, Any]:
        dark, bright = self._photons[window]
        # Until there is a fit, each window shows the threshold that does best on its own shots.
        threshold = threshold or dark.separating_threshold(bright)
        dark_error = counted(dark.shots - int(dark.below(threshold)), dark.shots)
        bright_error = counted(int(bright.below(threshold)), bright.shots)
        return {
            "window": window,
            "threshold": threshold,
            "dark": dark.binned(),
            "bright": bright.binned(),
            "dark_error": [round(value, 6) for value in dark_error],
            "bright_error": [round(value, 6) for value in bright_error],
        }


def _thin(items: list[Any], limit: int) -> list[Any]:
    """At most `limit` items, evenly spread, with the first and the last."""
    if len(items) <= limit:
        return items
    return [items[index] for index in np.linspace(0, len(items) - 1, limit).astype(int)]

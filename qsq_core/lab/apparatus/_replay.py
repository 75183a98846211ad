"""Refuses hooks that would not do the same at every gate, judged by the events that they send."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import pairwise, product
from typing import Any

import numpy as np

from qsq_core.base import InputError, root_cause
from qsq_core.lab.apparatus._harness import Harness
from qsq_core.lab.apparatus._interface import KERNELS, MOST_IONS, SETTERS
from qsq_core.lab.apparatus._kernel_code import KernelCode
from qsq_core.lab.apparatus._rehearsal import Endless, Rehearsal
from qsq_core.lab.apparatus._settings import Settings

logger = logging.getLogger(__name__)

# Unrelated times on the RTIO grid. No clock of a device divides them all.
_STARTS_MU = (8 * 123_456_791, 8 * 987_654_323, 8 * 5_555_555_557)
# A gate is rehearsed with a pulse time that is longer by this, and may round the change by the second.
_STRETCH, _ROUNDING = 400e-9, 50e-9


def vet_replay(harness: Harness, settings: Settings, words: bool = False) -> None:
    """Rehearse `gate`, or with `words` the pulses of a word, once after each `host_setup`."""
    for hook in ("set_phase", "gate_pulse") if words else ("gate", *["select"] * harness.addressed):
        if hook not in harness.rehearsed:
            _vet_hook(harness, settings, hook)
            harness.rehearsed.add(hook)


def vet_detection(harness: Harness) -> None:
    """Rehearse a detection, to see that it gives one count for each ion. Once after each `host_setup`."""
    if "detect" in harness.rehearsed:
        return
    stage, name, ions = Rehearsal(harness.apparatus.core), harness.name, harness.ions
    ion, counts = stage.take(harness.apparatus), _Counts([0] * ions)
    if harness.offers("detect_ions"):
        _prepare(stage, [partial(ion.detect_ions, counts)])
        # If a made-up input has ended a kernel early, the run itself finds the counts that are missing.
        if max(counts.filled, default=0) >= ions or (0 < len(counts.filled) < ions and not stage.skipped):
            raise InputError(f"{name}.detect_ions fills in {len(counts.filled)} counts, and ions is {ions}")
    else:
        _prepare(stage, [lambda: counts.append(ion.detect())])
        if isinstance(counts[-1], list | tuple | np.ndarray):
            raise InputError(
                f"{name}.detect returns a list, and must return the count of one ion. For several ions, set "
                "ions in build, and write a kernel detect_ions(self, counts) that fills in the list. Do not "
                "add their counts up: several ions on one detector void every certificate"
            )
    harness.rehearsed.add("detect")


class _Counts(list[Any]):
    """A list that notes which places are filled in, also beyond its end."""

    def __init__(self, values: list[int]) -> None:
        super().__init__(values)
        self.filled: set[int] = set()

    def __setitem__(self, place: Any, value: Any) -> None:
        places = range(len(self))[place] if isinstance(place, slice) else [place + len(self) * (place < 0)]
        self.filled.update(places)


def _vet_hook(harness: Harness, settings: Settings, hook: str) -> None:
    apparatus, name, stage = harness.apparatus, harness.name, Rehearsal(harness.apparatus.core)
    extra = [*map(int, apparatus.encode_settings(settings)), *[0] * 20]
    try:
        selects = harness.ions * harness.addressed
        fault = _find_fault(stage, stage.take(apparatus), settings, extra, hook, selects)
    except (Exception, Endless) as error:
        # Most often the kernel has a mistake, which the compiler will name better.
        logger.warning("%s.%s could not be rehearsed on the host: %s", name, hook, root_cause(error))
        fault, stage.skipped = None, True
    if not fault and stage.skipped and apparatus.replay and _mentions_phase_modes(apparatus, hook):
        fault = "may take its phase from the clock, and its kernels cannot be followed on the host to tell"
    if fault:
        cure = f"Set replay = False in {name}, and the CPU plays each gate"
        if "break_realtime" in fault:
            cure = "Give the train its slack at the end of initialise"
        raise InputError(f"{name}.{hook} {fault}. {cure}")
    if hook == "gate":
        harness.plays_plain_pulse = False
        with suppress(Exception, Endless):
            harness.plays_plain_pulse = apparatus.plain_pulse and _is_one_pulse(stage, apparatus, settings)
    elif hook == "set_phase":
        harness.skips_phases = True
        with suppress(Exception, Endless):
            harness.skips_phases = _skips_phases(apparatus, settings, extra, selects)


def _is_one_pulse(stage: Rehearsal, apparatus: Any, settings: Settings) -> bool:
    """Whether a longer `pi2_time` adds just that much to one wait of a channel, and to no second one."""
    ion, waits = stage.take(apparatus), []
    for seconds in (settings.pi2_time, settings.pi2_time + _STRETCH):
        _prepare(stage, [partial(ion.set_pi2_time, seconds), ion.begin_block])
        times: dict[Any, list[float]] = {}
        for time, channel, _ in stage.play(ion.gate, 0)[0]:
            times.setdefault(channel, []).append(time * apparatus.core.ref_period)
        waits.append([[later - time for time, later in pairwise(each)] for each in times.values()])
    growths = [
        [long - short for short, long in zip(*channel, strict=True) if long - short > _ROUNDING]
        for channel in zip(*waits, strict=True)
    ]
    grown = [each for each in growths if each]
    return bool(grown) and all(len(each) == 1 and abs(each[0] - _STRETCH) < _ROUNDING for each in grown)


def _skips_phases(apparatus: Any, settings: Settings, extra: list[int], selects: int) -> bool:
    """Tell whether `set_phase` may do anything else when it gets the same phase again, for any ion."""
    stage = Rehearsal(apparatus.core)
    _set_up(stage, ion := stage.take(apparatus), settings, extra, selects)
    for index, quarter in product(range(selects or 1), range(4)):
        aim = [partial(ion.select, index)] if selects else []
        _prepare(stage, [*aim, partial(ion.set_phase, (quarter + 1) % 4 / 4)])
        first, again = (stage.play(partial(ion.set_phase, quarter / 4), 0) for _ in range(2))
        if first != again:
            return True
    return stage.skipped


def _mentions_phase_modes(apparatus: Any, hook: str) -> bool:
    modes = KernelCode(apparatus, hook).names & {"PHASE_MODE_TRACKING", "PHASE_MODE_ABSOLUTE"}
    return bool(modes) or "set_phase_mode" in KernelCode(apparatus, *KERNELS).names


def _find_fault(
    stage: Rehearsal, ion: Any, settings: Settings, extra: list[int], hook: str, selects: int
) -> str | None:
    """Say how a trace of `hook`, recorded at the time 0, differs from what the CPU would send in a shot.

    `selects` is the number of addressed ions.
    """

    def play(quarter: int, start_mu: int, before: int = 1, late: bool = False) -> tuple[list[Any], int]:
        # As in a word's recording, another phase comes first: `set_phase` may skip one that has not changed.
        other, own = (partial(ion.set_phase, turns % 4 / 4) for turns in (quarter + before, quarter))
        *first, step = {"gate": [ion.gate], "set_phase": [other, own]}.get(hook, [other, own, ion.gate_pulse])
        if hook == "select":
            *first, step = (partial(ion.select, turn % selects) for turn in (quarter - 1, quarter))
        _prepare(stage, first, start_mu)
        return stage.play(step, start_mu, late)

    aim = _set_up(stage, ion, settings, extra, selects)
    recorded = []
    for quarter in range({"gate": 1, "select": selects}.get(hook, 4)):
        try:
            recorded.append(play(quarter, 0)[0])
        except (Exception, Endless):
            if not stage.unrecordable:
                raise
        if stage.unrecordable:
            return f"{stage.unrecordable[0]}, which DMA cannot record" if ion.replay else None
        # A late gate starts a second behind the clock, and must not catch up with it.
        if play(quarter, 0, late=True)[1] - play(quarter, 0)[1] > 10**8:
            return "calls break_realtime or follows the clock, so its gates would not be equally spaced"
    if not ion.replay:
        return None
    for shot_mu in _STARTS_MU:
        _prepare(stage, [ion.initialise, *aim], shot_mu)
        for quarter, events in enumerate(recorded):
            if any(play(quarter, (stage.now + 7) & -8, before)[0] != events for before in (2, 3)):
                return (
                    "sets a DDS in tracking phase mode or with ref_time_mu, or depends in another way on the "
                    "time or on what came before it. DMA would freeze that"
                )
        _prepare(stage, [partial(ion.detect_ions, [0] * MOST_IONS), ion.presence, ion.rest], stage.now)
    return None


def _set_up(stage: Rehearsal, ion: Any, settings: Settings, extra: list[int], selects: int) -> list[Any]:
    """Run the hooks that come before a block's shots. Return the step that selects the first ion, if any."""
    # Tuning moves the frequency, so a round one that fits the grid must not hide a phase.
    values = vars(settings) | {"raman_frequency": settings.raman_frequency + 1}
    _prepare(stage, [ion.rest, ion.set_up, partial(ion.load_settings, extra)])
    _prepare(stage, [partial(getattr(ion, setter), values[name]) for name, setter in SETTERS.items()])
    aim = [partial(ion.select, 0)] if selects else []
    _prepare(stage, [ion.verify_devices, *aim, partial(ion.set_phase, 0.0), ion.begin_block])
    return aim


def _prepare(stage: Rehearsal, hooks: list[Callable[[], Any]], start_mu: int = 0) -> None:
    """Run hooks for the sake of the attributes that they set."""
    stage.now, stage.forgiving = start_mu, True
    for hook in hooks:
        with suppress(Endless):
            stage.play(hook, stage.now)
    stage.forgiving = False

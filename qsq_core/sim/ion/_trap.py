"""Several ions that share the beams, and the detectors that watch them.

Each ion is a trajectory of its own, and is brought up to date only when light or a detector needs it. So an
addressed pulse costs the same however many ions wait in the dark.
"""

from collections.abc import Sequence

from qsq_core.sim.ion._bloch import Tone
from qsq_core.sim.ion._detector import Detector
from qsq_core.sim.ion._gate_set import Layer
from qsq_core.sim.ion._layout import Layout
from qsq_core.sim.ion._parameters import Parameters
from qsq_core.sim.ion._trajectory import Ion


class Trap:
    """Takes light as one `Ion` does, and hands it to the ions that it reaches."""

    def __init__(self, ions: Sequence[Ion], layout: Layout) -> None:
        self.ions = ions
        self.switches = 0
        self._layout = layout
        self._shares = layout.drive_shares()
        self._selected = 0
        # For each set of selected beams, as bits: every ion that is lit, and its share if that is stray.
        self._lit_by: dict[int, list[tuple[Ion, float]]] = {}
        self._lit = [] if layout.addressed else [(ion, 0.0) for ion in ions]
        self._tones: dict[int, Tone] = {}
        # The turns of the gate's phase that the ions have not been told of yet.
        self._untold = 0.0
        # The latest gap between two pulses, for each number of selections that were made within it.
        self._gaps: dict[int, int] = {}
        self._selections = 0
        self._pulse_end: int | None = None

    def select(self, time: int, beam: int, on: bool) -> None:
        """Open or close the gate's way through one addressing beam."""
        if on == bool(self._selected >> beam & 1):
            return
        driving = self.switches & self.ions[0].gate_beam
        if driving:
            self.switch(time, driving, False)
        self._selected ^= 1 << beam
        self._selections += on
        if self._selected not in self._lit_by:
            self._lit_by[self._selected] = self._find_lit()
        self._lit = self._lit_by[self._selected]
        if driving:
            self.switch(time, driving, True)

    def switch(self, time: int, beam: int, on: bool) -> None:
        if on == bool(self.switches & beam):
            return
        self.switches ^= beam
        self._tell_phase(time)
        if beam != self.ions[0].gate_beam:
            self._pulse_end = None
            for ion in self.ions:
                ion.switch(time, beam, on)
            return
        if on:
            self._note_gap(time)
        else:
            self._pulse_end = time
        for ion, stray in self._lit:
            ion.aim(stray)
            ion.switch(time, beam, on)

    def tune(self, time: int, beam: int, tone: Tone, phase_jump: float) -> None:
        if beam == self.ions[0].gate_beam and tone == self._tones.get(beam) and not self.switches & beam:
            self._untold = (self._untold + phase_jump) % 1
            return
        self._tell_phase(time)
        self._tones[beam] = tone
        # A new tone can turn the optical qubit's gate into pumping light, which reaches other ions.
        is_on = bool(self.switches & beam) and self._layout.addressed
        if is_on:
            self.switch(time, beam, False)
        for ion in self.ions:
            ion.tune(time, beam, tone, phase_jump)
        if is_on:
            self.switch(time, beam, True)

    def takes_train(self, beam: int) -> bool:
        return not self.switches & beam and self.ions[0].takes_train(beam)

    def train(self, time: int, pulses: int, pulse_ns: int, gap_ns: int, turns: Sequence[float] = ()) -> None:
        if not turns:
            self._tell_phase(time)
        elif self._untold:
            turns = [(turn + self._untold) % 1 for turn in turns]
        self._note_gap(time)
        if pulses > 1:
            self._gaps[0] = gap_ns
        self._pulse_end = time + pulses * (pulse_ns + gap_ns) - gap_ns
        for ion, stray in self._lit:
            ion.aim(stray)
            ion.train(time, pulses, pulse_ns, gap_ns, turns)

    def advance(self, time: int) -> None:
        for ion in self.ions:
            ion.advance(time)

    def layer_of(self, ion: int, players: Sequence[int]) -> Layer | None:
        """Return what `ion` meets when `players` take turns, or None if it does not wait for any."""
        if not self._layout.addressed or len(players) < 2 or 1 not in self._gaps:
            return None
        gap = self._gaps.get(0, self._gaps[1])
        shares = tuple(None if player == ion else self._shares[player][ion] for player in players)
        return Layer(shares, gap, self._gaps[1] - gap)

    def _find_lit(self) -> list[tuple[Ion, float]]:
        beams = [beam for beam in range(len(self.ions)) if self._selected >> beam & 1]
        aimed_at = [(self._layout.beam_hits or range(len(self.ions)))[beam] for beam in beams]
        fields = [sum(self._shares[beam][index] for beam in beams) for index in range(len(self.ions))]
        lit = (index for index, share in enumerate(fields) if share)
        return [(self.ions[index], 0.0 if index in aimed_at else fields[index]) for index in lit]

    def _note_gap(self, time: int) -> None:
        if self._pulse_end is not None:
            self._gaps[self._selections] = time - self._pulse_end
        self._selections = 0

    def _tell_phase(self, time: int) -> None:
        if self._untold:
            beam = self.ions[0].gate_beam
            for ion in self.ions:
                ion.tune(time, beam, self._tones[beam], self._untold)
            self._untold = 0.0


class FieldOfView:
    """What one detector sees: its background, and `shares` of the fluorescence of the `ions`."""

    def __init__(self, parameters: Parameters, ions: Sequence[Ion], shares: Sequence[float]) -> None:
        self.detector = Detector(parameters)
        self._background = parameters.background_rate
        self._rates = [
            (ion, share * (ion.parameters.bright_rate - ion.parameters.background_rate))
            for ion, share in zip(ions, shares, strict=True)
            if share
        ]
        self._time = 0
        self._light = 0.0

    def advance(self, time: int) -> None:
        if time <= self._time:
            return
        light = 0.0
        for ion, rate in self._rates:
            ion.advance(time)
            light += rate * ion.fluoresced_ns
        if self.detector.counter is not None:
            mean_rate = self._background + (light - self._light) / (time - self._time)
            self.detector.count(mean_rate, self._time, time)
        self._time, self._light = time, light

"""The optical qubit: |0⟩ is one sublevel of S₁/₂, and |1⟩ the sublevel of D₅/₂ that 729 nm light links it to.

The other sublevel of S₁/₂ is outside the qubit. It is bright, and pumping empties it as for the Raman qubit.
"""

from qsq_core.sim.ion._bloch import Tone
from qsq_core.sim.ion._parameters import COOL, PUMP, QUENCH, REPUMP, SHELVE
from qsq_core.sim.ion._trajectory import GROUND, SHELVED, SUPERPOSED, Ion


class OpticalIon(Ion):
    _qubit_level = SUPERPOSED
    _harmless_light = REPUMP
    _z_after_shelved = 1.0  # |1⟩ is a stretched state, which can only fall to |0⟩

    def tune(self, time: int, beam: int, tone: Tone, phase_jump: float) -> None:
        """One beam both pumps and drives the gate: the nearer line decides."""
        super().tune(time, beam, tone, phase_jump)
        if beam == SHELVE:
            from_qubit = abs(tone.frequency - self.parameters.shelving_resonance)
            from_pumping = abs(tone.frequency - self.parameters.pumping_resonance)
            gate_beam = SHELVE if from_qubit <= from_pumping else 0
            if gate_beam != self.gate_beam:
                self.gate_beam, self._pulse_start, self._last_pulse = gate_beam, time, None

    def _meet(self, light: int) -> None:
        """Light that scatters measures the qubit. Gate light finds whether the ion is in it."""
        if light & (COOL | PUMP | QUENCH):
            if self.level == SUPERPOSED:
                if self._is_in_0():
                    self._enter_ground(1.0)
                else:
                    self.level = SHELVED
        elif light & self.gate_beam:
            if self.level == SHELVED:
                self._enter_qubit(-1.0)
            elif self.level == GROUND:
                if self._is_in_0():
                    self._enter_qubit(1.0)
                else:
                    self._leak()

    def _leak(self) -> None:
        self._enter_ground(-1.0)

    def _is_in_0(self) -> bool:
        return self.random.random() < (1 + self.z) / 2

    def _enter_qubit(self, z: float) -> None:
        self.level = SUPERPOSED
        self.x, self.y, self.z = 0.0, 0.0, z

"""Holds the pulses that an emulated Kasli has played to the record of the run."""

import numpy as np

# The AD9910's output follows its update by about 90 ns.
_LEAST_SETTLING = 200


def require_recorded_pulses(lab, run):
    """Check every pulse of every block. Return how many there were, and the shots that are in no block."""
    shots = lab.crate.firmware.board.shots
    starts = lab.crate.epoch + 1e-9 * np.array([shot.start for shot in shots])
    pulses, left = 0, dict(enumerate(shots))
    for block in run.blocks:
        played = [
            left.pop(index).pulses for index in range(*np.searchsorted(starts, [block.start, block.end]))
        ]
        words = [np.frombuffer(word, np.uint8) for word, _ in block.words()]
        if block.circuit.is_drawn and block.retries and block.lost:
            # An underflow cut the last shot short, maybe before it began or in the middle of a pulse.
            begun = played.pop()[:-1] if len(played) == len(words) else np.zeros(0)
            if len(word := words.pop()) and len(begun):
                played, words = [*played, begun], [*words, word[: len(begun)]]
        for shot, word in zip(played, words, strict=True):
            _require_word(shot, word, block, run.settings)
            pulses += len(shot)
    return pulses, list(left.values())


def _require_word(pulses, word, block, settings):
    row, length = block.circuit.row, round(block.pi2_time * 1e9)
    phases = [pulse << 14 for pulse in word.tolist()]
    if row.ramsey_wait:
        phases[1] = round(row.ramsey_phase * 2**16) % 2**16
        period = length + 8 * round(row.ramsey_wait * 1e9 / 8)
    elif block.circuit.is_word:
        period = round(block.slot_time * 1e9)
    else:
        period = -(-(length + round(settings["gate_gap"] * 1e9)) // 8) * 8
    assert len(pulses) == len(phases), "wrong number of pulses"
    assert pulses["pow"].tolist() == phases, "wrong phase"
    assert np.all(np.diff(pulses["start"]) == period), "wrong period"
    assert np.all(pulses["length"] == length), "wrong pulse length"
    assert np.all(pulses["ftw"] == round(block.raman_frequency * 2**32 / 1e9)), "wrong frequency"
    assert np.all(pulses["asf"] == round(block.raman_amplitude * 0x3FFF)), "wrong amplitude"
    assert np.all(pulses["settled"] >= _LEAST_SETTLING), "the DDS has not settled"
    assert not pulses["disturbed"].any(), "something changed during a pulse"

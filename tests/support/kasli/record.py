"""Holds the pulses that an emulated Kasli has played to the record of the run."""

from itertools import groupby

import numpy as np

from kasli.board import PULSE
from qsq_core.theory.words import ALPHABETS, CLOSING, OPENING, draw_letters

# In ns. The AD9910's output follows its update by about 90 ns, and a slot adds its phase write to the pulse.
_LEAST_SETTLING, _PHASE_WRITE = 200, 1496
_COMPARED = {
    "pow": "phase", "selected": "ion", "start": "time", "length": "pulse length",
    "ftw": "frequency", "asf": "amplitude", "disturbed": "change during a pulse",
}  # fmt: skip


def require_recorded_pulses(lab, run):
    """Check every pulse of every block. Return how many there were, and the shots that are in no block."""
    shots = lab.crate.firmware.board.shots
    starts = lab.crate.epoch + 1e-9 * np.array([shot.start for shot in shots])
    count, left = 0, dict(enumerate(shots))
    # Ions that are read together have a block each, with the same times.
    for times, blocks in groupby(run.blocks, lambda block: (block.start, block.end)):
        blocks = list(blocks)
        played = [left.pop(index).pulses for index in range(*np.searchsorted(starts, times))]
        recorded = _recorded_shots(blocks, run.settings, lab.crate.layout.addressed)
        if blocks[0].retries and blocks[0].lost:
            # An underflow cut the last shot short, maybe before it began or in the middle of a pulse.
            begun = played.pop()[:-1] if len(played) == len(recorded) else np.zeros(0, PULSE)
            played.append(begun)
            recorded[-1] = recorded[-1][: len(begun)]
        assert len(played) == len(recorded), "wrong number of shots"
        for pulses, expected in zip(played, recorded, strict=True):
            _require_equal(pulses.copy(), expected)
            count += len(pulses)
    return count, list(left.values())


def _require_equal(pulses, expected):
    assert len(pulses) == len(expected), "wrong number of pulses"
    for shot in (pulses, expected):
        shot["start"] -= shot["start"][:1].copy()
    for column, meaning in _COMPARED.items():
        assert np.array_equal(pulses[column], expected[column]), f"wrong {meaning}"
    assert np.all(pulses["settled"] >= _LEAST_SETTLING), "the DDS has not settled"


def _recorded_shots(blocks, settings, addressed):
    """Give the pulses of each shot, as the blocks of all its ions describe them."""
    block, row = blocks[0], blocks[0].circuit.row
    in_turns = addressed and len(blocks) > 1
    length = round(block.pi2_time * 1e9)
    if row.ramsey_wait:
        period = length + 8 * round(row.ramsey_wait * 1e9 / 8)
    elif block.slot_time:
        period = round(block.slot_time * 1e9)
    elif in_turns:
        period = (length + _PHASE_WRITE) // 8 * 8
    else:
        period = -(-(length + round(settings["gate_gap"] * 1e9)) // 8) * 8

    shots = []
    if in_turns:
        select_time = 2 * round(settings["switch_time"] * 1e9) + 8
        for words in zip(*map(_letters, blocks), strict=True):
            turns = [turn for layer in zip(*words, strict=True) for turn in layer]
            shots.append(pulses := _pulses(block, b"".join(turns), period))
            turn_of_pulse = np.repeat(np.arange(len(turns)), [*map(len, turns)])
            pulses["selected"] = 1 << turn_of_pulse % len(blocks)
            pulses["start"] += select_time * turn_of_pulse
        return shots
    words = block.words()
    assert all(other.words() == words for other in blocks[1:]), "ions under one beam have different words"
    for word, _ in words:
        shots.append(pulses := _pulses(block, word, period))
        pulses["selected"] = addressed << block.ion
        if row.ramsey_wait:
            pulses["pow"][1] = round(row.ramsey_phase * 2**16) % 2**16
    return shots


def _pulses(block, word, period):
    pulses = np.zeros(len(word), PULSE)
    pulses["start"] = period * np.arange(len(word))
    pulses["length"] = round(block.pi2_time * 1e9)
    pulses["ftw"] = round(block.raman_frequency * 2**32 / 1e9)
    pulses["pow"] = np.frombuffer(word, np.uint8).astype(int) << 14
    pulses["asf"] = round(block.raman_amplitude * 0x3FFF)
    return pulses


def _letters(block):
    """Cut the recorded word of each shot into what the ion plays in each layer."""
    if block.first_states is None:
        return [[bytes(block.circuit.repeated_pulses or [0])] * length for length in block.shot_lengths]
    alphabet, shots = ALPHABETS[block.circuit.row.word], []
    drawn = draw_letters(
        alphabet, block.word_key, block.first_word + np.arange(len(block.photons)), block.shot_lengths
    )
    for letters, first, (word, last) in zip(drawn, block.first_states, block.words(), strict=True):
        shots.append(
            [*map(bytes, [OPENING[first], *(alphabet.letters[n] for n in letters), CLOSING[last >> 1]])]
        )
        assert b"".join(shots[-1]) == word
    return shots

"""Blocks in which each shot draws its own length."""

from dataclasses import replace

import numpy as np
import pytest
from simlab import make_lab
from timeline import play, trains

from qsq_core.data.record import Checkpoint, read_checkpoint
from qsq_core.lab import LabFault
from qsq_core.theory.circuits import DrawnTrain

DRAW = DrawnTrain(10.0, 0.05, 121)


def lengths_of(run):
    return np.concatenate([block.lengths for block in run.blocks]).tolist()


def test_each_shot_plays_the_length_that_is_stored_for_it(tmp_path):
    lab = make_lab(tmp_path, trace=True)
    run = play(lab, DRAW.longest, shots=120, _circuit=DRAW)
    assert [len(edges) // 2 for edges in trains(lab)][-120:] == lengths_of(run)
    assert len(set(lengths_of(run))) > 20
    assert {block.outcomes().circuit for block in run.blocks} == {DRAW}

    Checkpoint(tmp_path / "a.checkpoint", replace(run, blocks=list(run.blocks))).close()
    assert lengths_of(read_checkpoint(tmp_path / "a.checkpoint")) == lengths_of(run)


def test_a_shot_that_underflows_is_kept_as_wrong_and_so_are_those_before_it(tmp_path):
    clean = play(make_lab(tmp_path / "clean", seed=1), DRAW.longest, shots=50, _circuit=DRAW)
    run = play(make_lab(tmp_path, seed=1, underflow_times=[2.1]), DRAW.longest, shots=50, _circuit=DRAW)
    cut, rest = run.blocks
    assert (cut.retries, cut.lost, cut.shots + rest.shots) == (1, 1, 50) and cut.shots > 5
    assert cut.lengths.tolist() == lengths_of(clean)[: cut.shots + 1]
    shots = cut.outcomes()
    assert shots.lost[-1] and shots.wrong == shots._replace(ones=shots.ones ^ shots.lost).wrong


def test_underflows_in_every_block_end_the_run(tmp_path):
    with pytest.raises(LabFault, match="underflow on each of its 4 tries"):
        lab = make_lab(tmp_path, underflow_times=[2.07 + 0.02 * k for k in range(40)])
        play(lab, DRAW.longest, shots=500, _circuit=DRAW)

"""A stored run that was changed is not certified as if it were whole, and an honest one is not doubted."""

import json
from dataclasses import replace

import pytest
from simlab import make_lab
from timeline import stored

from qsq_core.data.analysis import Overrides, analyze_run
from qsq_core.data.analysis._run_check import check_run

TROUBLES = {"underflow_times": [3.0, 6.0], "outages": {"ion": [[4.0, 4.5], [7.0, 7.2]]}}


@pytest.fixture(scope="module", params=["CertifyGate", "CertifyGateSet"])
def run(request, tmp_path_factory):
    lab = make_lab(tmp_path_factory.mktemp("lab"), seed=1, **TROUBLES)
    found = stored(lab.run(request.param, {"shots": 2000, "seed": 1}).check())
    return replace(found, blocks=list(found.blocks))


def doubt(run):
    certificate = analyze_run(run).certificate
    messages = [caveat.message for caveat in certificate.caveats if caveat.code == "suspect"]
    assert (certificate.status == "conditional") == bool(messages)
    return " ".join(messages)


def killed(run, blocks):
    return replace(
        run, blocks=blocks, ending="running", certifications=[replace(run.headline, certificate=None)]
    )


def test_lost_ions_underflows_and_an_early_end_raise_no_doubt(run):
    assert sum(block.lost > 0 for block in run.blocks if block.circuit.is_drawn) >= 2
    assert doubt(run) == doubt(killed(run, run.blocks[:-3])) == ""
    assert not analyze_run(run).notes


def test_a_missing_block_is_seen(run):
    gapped = run.blocks[:-3] + run.blocks[-2:]
    assert "gaps" in doubt(replace(run, blocks=gapped))
    # Trains have no numbers, so there only the numbered lines of a checkpoint show the gap.
    assert ("are missing" in doubt(killed(run, gapped))) == run.blocks[-1].is_word


def test_a_scale_that_the_lengths_contradict_is_seen(run):
    def stretched(block):
        row = block.circuit.row
        longer = row._replace(draw_scale=1.5 * row.draw_scale, length=2 * row.length)
        if row.mixture:
            longer = longer._replace(mixture=json.dumps([[1.5 * n, p] for n, p in json.loads(row.mixture)]))
        return replace(block, circuit=block.circuit.from_row(longer))

    last_round = run.blocks[-1].round
    blocks = [stretched(block) if block.round == last_round else block for block in run.blocks]
    assert "too short for the scale" in doubt(replace(run, blocks=blocks))


def test_a_block_of_an_unknown_stage_gets_a_note(run):
    blocks = [*run.blocks[:-3], replace(run.blocks[-3], stage="Certify"), *run.blocks[-2:]]
    assert "unknown stage 'Certify'" in analyze_run(killed(run, blocks)).notes[0]
    assert "gaps" in doubt(killed(run, blocks))


def test_a_new_confidence_is_split_over_the_tries_of_a_cycle(tmp_path):
    arguments = {"seed": 1, "candidates": 3, "shots": 3000, "target_fidelity": 0.99, "confidence": 0.99}
    cycle = stored(make_lab(tmp_path, seed=1).run("Recalibrate", arguments).check())
    live, same = analyze_run(cycle), analyze_run(cycle, Overrides(confidence=0.99))
    assert same.certificate.fidelity_lower_bound == pytest.approx(live.certificate.fidelity_lower_bound)
    lower = analyze_run(cycle, Overrides(confidence=0.9))
    assert lower.certificate.confidence == pytest.approx(1 - 0.1 / 4)
    assert "all the tries of this cycle" in lower.notes[0]


@pytest.mark.parametrize("addressed", [False, True])
def test_several_ions_are_doubted_only_if_blocks_are_missing_or_scales_are_swapped(tmp_path, addressed):
    lab = make_lab(tmp_path, seed=1, ions=2, addressed=addressed, **TROUBLES)
    run = stored(lab.run("CertifyGateSet", {"shots": 900, "seed": 1}).check())
    blocks = list(run.blocks)
    assert any(block.lost for block in blocks if block.circuit.is_drawn)
    assert doubt(run) == doubt(killed(run, blocks[:-3])) == ""
    # Just after a block that was cut short, the numbers of the words cannot show a gap.
    gap = next(k for k in range(len(blocks) - 4, 0, -2) if not (blocks[k - 1].lost or blocks[k - 1].retries))
    assert "are missing" in doubt(killed(run, blocks[:gap] + blocks[gap + 2 :]))
    # Each block keeps its mixture and its lengths, but its shots swap their scales.
    swapped = [replace(b, drawn_scales=b.drawn_scales[::-1]) if b.circuit.is_drawn else b for b in blocks]
    assert "for the scale" in " ".join(
        caveat.message for caveat in check_run(replace(run, blocks=swapped))[0]["certify"]
    )

"""Bad arguments, settings and devices get one message that names the cause, before any pulse."""

import pytest
from simlab import make_lab
from timeline import stored

from qsq_core import InputError
from qsq_core.lab.experiment import parse_lengths

ALIASES = [
    "qsq_cool_397",
    "qsq_pump_397",
    "qsq_repump_866",
    "qsq_quench_854",
    "qsq_raman",
    "qsq_729",
    "qsq_pmt",
]


def refusal(lab, experiment="CertifyGate", arguments=None):
    error = lab.run(experiment, arguments).error
    assert isinstance(error, InputError), error
    assert (lab.crate.trace, lab.crate.compilations) == ([], 0)
    assert "\n" not in str(error)
    return str(error)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"shots": 0}, "shots must be at least"),
        ({"shots": 1000.5}, "shots must be a whole number"),
        ({"shots": "many"}, "shots must be a finite number, not 'many'"),
        ({"shots": 10**9}, "shots must be at most"),
        ({"confidence": 0}, "confidence must lie strictly between 0 and 1"),
        ({"confidence": 1}, "confidence must lie strictly between 0 and 1"),
        ({"confidence": 99}, "confidence must lie strictly between 0 and 1"),
        ({"confidence": float("nan")}, "confidence must be a finite number"),
        ({"method": "best"}, "method must be 'robust' or 'sharp' or 'paper', not 'best'"),
        ({"method": "paper", "j": 24}, "j must be odd"),
        ({"method": "paper", "j": -3}, "j must be at least 1"),
        ({"method": "paper", "ell": 251}, "ell must be even"),
        ({"method": "paper", "ell": -2}, "ell must be at least 0"),
        ({"method": "paper", "max_length": 100}, "max_length is 100"),
        ({"j": 25}, "method 'paper'"),
        ({"max_length": 1001}, "max_length must be even"),
        ({"max_time": -1}, "max_time must be above 0"),
        ({"max_time": 0.01}, "max_time = 0.01 s is too short"),
        ({"target_fidelity": 1}, "target_fidelity must lie strictly between 0 and 1"),
        ({"assume_phase": -0.1}, "assume_phase must be above 0"),
        ({"seed": -2}, "seed must be at least -1"),
    ],
)
def test_bad_arguments_of_certify_gate(tmp_path, arguments, message):
    assert message in refusal(make_lab(tmp_path, trace=True), "CertifyGate", arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lengths": "0, 3"}, "lengths must be even, not 3"),
        ({"lengths": "-2"}, "lengths must be at least 0"),
        ({"lengths": "0:100:5"}, "lengths must be even, not 5"),
        ({"lengths": "2.5"}, "lengths must be a whole number"),
        ({"lengths": "100:0:10"}, "first:last:step"),
        ({"lengths": "0:100"}, "first:last:step"),
        ({"lengths": "ten"}, "'ten' is not a number"),
        ({"lengths": " "}, "lengths is empty"),
        ({"lengths": "0:1000000000:2"}, "10,000 points at most"),
        ({"lengths": "0, 20000000"}, "the limit is 60 s"),
        ({"shots": 0}, "shots must be at least 1"),
    ],
)
def test_bad_arguments_of_scan_signal(tmp_path, arguments, message):
    assert message in refusal(make_lab(tmp_path, trace=True), "ScanSignal", arguments)


@pytest.mark.parametrize(
    "typed", ["0, 2, 10:30:10", "30 20;10 2 0 0", "0,2,1e1 : 30 : 10", [0, 2, 10, 20, 30]]
)
def test_lengths_as_people_type_them(typed):
    assert parse_lengths(typed) == [0, 2, 10, 20, 30]


@pytest.mark.parametrize("experiment", ["CertifyGate", "ScanSignal"])
@pytest.mark.parametrize(
    ("datasets", "message"),
    [
        ({"qsq.detection_window": 0}, "qsq.detection_window must lie between 0.001 ms and 100 ms"),
        ({"qsq.detection_window": -1e-3}, "qsq.detection_window must lie between"),
        ({"qsq.raman_frequency": 90.5}, "(the dataset is in Hz)"),
        ({"qsq.pi2_time": 5}, "(the dataset is in s)"),
        ({"qsq.raman_amplitude": 1.5}, "qsq.raman_amplitude must lie between 0 and 1"),
        ({"qsq.threshold": 2.5}, "qsq.threshold must be a whole number"),
        ({"qsq.gate_gap": "1 us"}, "qsq.gate_gap must be a finite number"),
        ({"qsq.cooling_time": 50e-6}, "qsq.cooling_time must lie between 0.2 ms and"),
        ({"qsq.gate_gap": 4e-9}, "qsq.gate_gap must lie between 0.05 us and"),
        ({"qsq.pi2_time": 0.5e-6, "qsq.gate_gap": 0.2e-6}, "0.7 us is below qsq.min_gate_period = 1.2 us"),
    ],
)
def test_bad_settings_and_timing_that_hardware_could_not_hold(tmp_path, experiment, datasets, message):
    assert message in refusal(make_lab(tmp_path, trace=True, datasets=datasets), experiment)


@pytest.mark.parametrize("alias", [*ALIASES, "core_dma"])
def test_a_missing_device(tmp_path, alias):
    lab = make_lab(tmp_path, trace=True)
    del lab.device_db[alias]
    assert f"device {alias} is missing: add it to device_db.py" in refusal(lab)
    run = stored(lab.outcomes[0])
    assert run.ending == "failed" and alias in run.ending_message


@pytest.mark.parametrize(
    ("alias", "target", "message"),
    [
        ("qsq_raman", "ttl_urukul0_sw0", "qsq_raman must be an AD9910"),
        ("qsq_pmt", "ttl_urukul0_sw0", "qsq_pmt must be an EdgeCounter or a TTLInOut"),
        ("qsq_pump_397", "ttl4", "qsq_cool_397 and qsq_pump_397 are the same device"),
        (
            "qsq_pump_397",
            "ttl_urukul0_sw0",
            "qsq_pump_397 and the RF switch of qsq_raman are the same device",
        ),
        ("qsq_729", "urukul7_ch0", "qsq_729 cannot be set up: 'urukul7_ch0' is not in device_db.py"),
    ],
)
def test_a_wrong_device(tmp_path, alias, target, message):
    lab = make_lab(tmp_path, trace=True)
    lab.device_db[alias] = target
    assert message in refusal(lab)


def test_a_dds_without_its_rf_switch(tmp_path):
    lab = make_lab(tmp_path, trace=True)
    del lab.device_db["urukul0_ch0"]["arguments"]["sw_device"]
    assert "sw_device" in refusal(lab)

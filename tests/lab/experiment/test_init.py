"""`qsq init` and InitDevices."""

import ipaddress

import pytest
from click.testing import CliRunner
from simlab import make_lab
from timeline import COOLING, light, play

from qsq_core import InputError
from qsq_core.base import EXPERIMENTS, load_device_db, load_experiment
from qsq_core.cli._init import command
from qsq_core.lab.apparatus import LIMITS, DdsFault
from qsq_core.sim.host import Host


def init(*arguments):
    result = CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def test_the_plain_folder_runs_on_the_simulated_ion(tmp_path):
    folder = tmp_path / "new" / "läb 1"
    init(folder)
    for name, file in EXPERIMENTS.items():
        names = {}
        exec((folder / "repository" / file).read_text("utf-8"), names)
        assert names[name] is load_experiment(name)
    (block,) = play(Host(load_device_db(folder / "device_db.py"), tmp_path), 2, shots=20).blocks
    assert block.bright == 20


def test_the_hardware_folder_has_real_drivers_the_same_aliases_and_an_address_that_nobody_owns(tmp_path):
    assert "placeholders" in init(tmp_path, "--hardware")
    hardware, simulated = load_device_db(tmp_path / "device_db.py"), load_device_db()
    aliases = {name: target for name, target in hardware.items() if isinstance(target, str)}
    assert aliases == {name: target for name, target in simulated.items() if isinstance(target, str)}
    assert all(hardware[target]["class"] == simulated[target]["class"] for target in aliases.values())
    local = [entry for entry in hardware.values() if isinstance(entry, dict) and entry["type"] == "local"]
    assert all(entry["module"].startswith("artiq.coredevice.") for entry in local)
    channels = [entry["arguments"]["channel"] for entry in local if "channel" in entry["arguments"]]
    assert sorted(channels) == list(range(18))
    assert ipaddress.ip_address(hardware["core"]["arguments"]["host"]) in ipaddress.ip_network("192.0.2.0/24")


def test_a_working_masters_files_are_kept_and_the_aliases_to_add_are_shown(tmp_path):
    own = {tmp_path / "device_db.py": "device_db = {}\n", tmp_path / "repository/scan_signal.py": "# mine\n"}
    (tmp_path / "repository").mkdir()
    for path, text in own.items():
        path.write_text(text)
    output = init(tmp_path, "--hardware")
    assert {path: path.read_text() for path in own} == own
    assert output.count("yours, and different") == 2 and 'qsq_pmt="ttl0_counter"' in output
    assert (tmp_path / "repository/certify_gate.py").is_file()


def test_a_second_init_changes_nothing(tmp_path):
    init(tmp_path)
    output = init(tmp_path)
    assert "wrote" not in output and "different" not in output


def test_a_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="file"):
        init(tmp_path / "file" / "lab")


def test_init_devices_brings_up_a_crate_that_was_just_switched_on(tmp_path):
    lab = make_lab(tmp_path, dds_initialised=False, bright_rate=40e3)
    theirs = lab.crate.attenuators[2:]
    with pytest.raises(DdsFault, match=r"qsq_raman.*InitDevices"):
        play(lab, 0, shots=20)
    assert light(lab) == COOLING
    lab.run("InitDevices", {"create_datasets": False}).check()
    assert light(lab) == COOLING and "qsq.pi2_time" not in lab.datasets
    assert play(lab, 0, shots=20).blocks[0].bright == 0
    assert lab.crate.attenuators[2:] == theirs


def test_init_devices_can_create_the_settings_without_touching_the_core(tmp_path):
    lab = make_lab(tmp_path, datasets={"qsq.pi2_time": 4e-6})
    lab.run("InitDevices", {"init_urukul": False}).check()
    assert set(lab.datasets.persistent) == {f"qsq.{name}" for name in LIMITS}
    assert (lab.datasets["qsq.pi2_time"], lab.crate.launches) == (4e-6, 0)

"""--ions and --addressed, of the commands that make a lab."""

from pathlib import Path

import pytest
from click.testing import CliRunner

from qsq_core.base import load_device_db
from qsq_core.cli import main


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("hardware", [[], ["--hardware"]])
@pytest.mark.parametrize("addressed", [[], ["--addressed"]])
def test_init_gives_each_ion_devices_of_its_own(hardware, addressed):
    assert CliRunner().invoke(main, ["init", "lab", "--ions", "3", *addressed, *hardware]).exit_code == 0
    devices = load_device_db(Path("lab/device_db.py"))
    own = [devices[devices[name]] for name in devices if name.startswith(("qsq_pmt_", "qsq_select_"))]
    assert sorted(device["class"] for device in own) == ["EdgeCounter"] * 3 + ["TTLOut"] * 3 * len(addressed)
    assert len({device["arguments"]["channel"] for device in own}) == len(own)
    if not hardware:
        crate = devices["simulated_crate"]["arguments"]
        assert (crate["ions"], crate["addressed"]) == (3, bool(addressed))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("run CertifyGateSet --addressed", "needs --ions"),
        ("init lab --addressed", "needs --ions"),
        ("check --ions 33", "1<=x<=32"),
        ("run CertifyGateSet --ions 0", "1<=x<=32"),
        ("check --ions 2 --device-db device_db.py", "says how many"),
    ],
)
def test_bad_options_are_refused_and_leave_no_file(line, cause):
    result = CliRunner().invoke(main, line.split())
    assert result.exit_code == 2 and cause in result.output
    assert not list(Path().iterdir())

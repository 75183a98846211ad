"""The crate is shared: with idle and killed kernels, satellites, and other users of an Urukul."""

import pytest
from simlab import make_lab
from timeline import COOLING, light, play, stored

# isort: split
from artiq.experiment import EnvExperiment, kernel, now_mu

from qsq_core.lab import LabFault

SCAN = {"lengths": "0, 100", "shots": 200, "seed": 1}


def neighbour(action):
    """Someone else's experiment, whose kernel calls `action` with the Urukul's card and its third channel."""

    class Neighbour(EnvExperiment):
        def build(self):
            self.setattr_device("core")
            self.card, self.dds = self.get_device("urukul0_cpld"), self.get_device("blue")

        act = kernel(action)

        @kernel
        def run(self):
            self.core.reset()
            self.card.get_att_mu()
            self.core.break_realtime()
            self.act()
            self.core.wait_until_mu(now_mu())

    return Neighbour


def lab_with_third_channel(folder, switch=None, **arguments):
    lab = make_lab(folder, **arguments)
    wiring = {"chip_select": 6, "cpld_device": "urukul0_cpld", "sw_device": switch}
    lab.device_db["blue"] = lab.device_db["urukul0_ch0"] | {"arguments": wiring}
    return lab


def test_an_error_from_before_the_run_or_from_a_pause_is_not_charged_to_it(tmp_path):
    class Waits(EnvExperiment):
        def run(self):
            lab.crate.wait_until(6.0)

    lab = make_lab(tmp_path, logged_error_times=[1.0, 5.0])
    lab.at(2.5, lambda: lab.submit(Waits, priority=1))
    run = stored(lab.run("ScanSignal", SCAN).check())
    assert run.blocks[-1].start - run.start_time > 6 and not any(block.suspect for block in run.blocks)


@pytest.mark.parametrize("satellite", [False, True])
def test_the_last_errors_of_a_satellite_are_waited_for(tmp_path, satellite):
    def last_block(**arguments):
        lab = make_lab(tmp_path, **arguments)
        if satellite:
            lab.device_db["far"] = lab.device_db["ttl4"] | {"arguments": {"channel": 0x010000}}
        run = play(lab, 2, shots=5)
        return run.blocks[-1], run.blocks[-1].end - run.start_time

    # The core hears of an error in the last shot up to 200 ms later.
    assert last_block(logged_error_times=[last_block()[1] + 0.199])[0].suspect == satellite


def test_init_devices_leaves_a_running_card_and_its_light_alone_unless_told(tmp_path):
    lab = lab_with_third_channel(tmp_path)
    lab.run(neighbour(lambda self: self.card.cfg_sw(2, True))).check()
    lab.run("InitDevices").check()
    assert lab.crate.urukul.switch_bits == 0b100 and light(lab) == COOLING
    lab.run("InitDevices", {"reset_running_cards": True}).check()
    assert lab.crate.urukul.switch_bits == 0


def test_init_devices_says_so_if_only_others_channels_are_running(tmp_path):
    def start(self):
        self.dds.init()
        self.card.cfg_sw(2, True)

    lab = lab_with_third_channel(tmp_path, dds_initialised=False)
    lab.run(neighbour(start)).check()
    with pytest.raises(
        LabFault, match=r"qsq_raman and qsq_729 could not be initialised.*reset_running_cards"
    ):
        lab.run("InitDevices").check()
    assert lab.crate.urukul.switch_bits == 0b100


@pytest.mark.parametrize("channel", [0, 1])
def test_a_beam_that_its_cpld_bit_holds_on_is_named_by_the_check(tmp_path, channel):
    lab = lab_with_third_channel(tmp_path)
    lab.run(neighbour(lambda self: self.card.cfg_sw(channel, True))).check()
    assert "CPLD bit" in lab.run("CheckApparatus", {"seed": 1}).experiment.check.fault
    lab.run("InitDevices", {"reset_running_cards": True}).check()
    assert lab.run("CheckApparatus", {"seed": 1}).experiment.check.fault == ""


def test_the_tone_of_a_beam_is_recorded_and_its_change_in_a_pause_starts_a_new_certificate(tmp_path):
    lab = lab_with_third_channel(tmp_path, switch="ttl4")
    lab.run(neighbour(lambda self: self.dds.set(110e6, amplitude=0.4))).check()
    start = lab.crate.time
    lab.at(start + 2.4, lambda: lab.submit(neighbour(lambda self: None), priority=1))
    lab.at(start + 5.2, lambda: lab.submit(neighbour(lambda self: self.dds.set_att(15.0)), priority=1))
    run = stored(lab.run("CertifyGate", {"shots": 1500, "seed": 1}).check())
    before, after = (found["qsq_cool_397"] for found in run.apparatus["found"])
    assert before == pytest.approx({"frequency": 110e6, "amplitude": 0.4, "attenuation": 12.0}, rel=1e-4)
    assert after == before | {"attenuation": 15.0} and len(lab.outcomes) == 4
    assert [entry.stage for entry in run.certifications] == ["certify", "certify 2"]

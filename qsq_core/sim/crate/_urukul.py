"""Drivers for a simulated Urukul and its AD9910s, with the calls and timing of ARTIQ's."""

from typing import Any

from qsq_core.sim.crate._embedding import Driver
from qsq_core.sim.crate._gateware import FTW_PER_HZ, FULL_SCALE, TURN, Profile, Urukul
from qsq_core.sim.crate._rtio import COARSE_MU, CoreFault

_CONTINUOUS, _ABSOLUTE, _TRACKING = range(3)
_DEFAULT_PROFILE = 7

# CPU time beyond that of the events, so that the calls take the 11 µs and 70 µs that ARTIQ's tests allow.
_SET_MU_COST_MU = 7_000
_FLOAT_COST_MU = 59_000
# Of the timeline. ARTIQ's take a little longer, by an amount that depends on the card and on the PLL.
_CPLD_INIT_MU = 1_100_000
_DDS_INIT_MU = 53_000_000
# The second control register: its address, and what it holds after power-up and after `init`.
_CFR2, _CFR2_AT_POWER_UP, _CFR2_INITIALISED = 1, 0x00400820, 0x01010020


class SPIMaster(Driver):
    """The SPI bus of a simulated Urukul. Only the card's own drivers write to it.

    Args:
        dmgr: ARTIQ's device manager, which passes itself.
        channel: The RTIO channel; `device_db.py` says what each is wired to.
        div: Taken for the sake of ARTIQ's signature, and ignored.
        length: Likewise.
        core_device: The core's name in the device database.
    """

    def __init__(
        self, dmgr: Any, channel: int, div: int = 0, length: int = 0, core_device: str = "core"
    ) -> None:
        self.core = dmgr.get(core_device)
        self.channel = channel
        self.urukul: Urukul = self.core.crate.channel(channel, Urukul)
        self._rtio = self.core.rtio

    def _transfer(
        self, words: tuple[int, ...], divider: int, command: str, chip: int = 0, value: Any = 0
    ) -> None:
        """Send words of these bit lengths, each as one event to configure the bus and one of data."""
        rtio, urukul = self._rtio, self.urukul
        duration = ((sum(words) + len(words)) * divider + 2 * len(words)) * COARSE_MU
        event: Any = (duration, command, chip, value)
        for bits in words:
            rtio.output(urukul, event)
            rtio.now += COARSE_MU
            rtio.output(urukul, None)
            rtio.now += ((bits + 1) * divider + 1) * COARSE_MU
            event = None


class CPLD(Driver):
    """The CPLD of a simulated Urukul. Its methods are those of ARTIQ's `CPLD`.

    Args:
        dmgr: ARTIQ's device manager, which passes itself.
        spi_device: The name of the card's `SPIMaster` in the device database.
        io_update_device: The name of the `TTLOut` of its IO_UPDATE line.
        att: What the driver takes the four attenuators' shared register to hold. As on hardware, this is a
            guess until `get_att_mu` has read it.
        core_device: The core's name in the device database.
    """

    def __init__(
        self, dmgr: Any, spi_device: str, io_update_device: str, att: int = 0, core_device: str = "core"
    ) -> None:
        self.core = dmgr.get(core_device)
        self.bus: SPIMaster = dmgr.get(spi_device)
        self.io_update = dmgr.get(io_update_device)
        self.att_reg = att
        self.cfg_reg = 0

    def init(self, blind: bool = False) -> None:
        rtio = self.core.rtio
        self.bus._transfer((24,), 16, "config", value=self.cfg_reg)
        if not blind:
            rtio.wait_until(rtio.now)
        rtio.now += _CPLD_INIT_MU

    def cfg_sw(self, channel: int, on: bool) -> None:
        """Writes all four switch bits, as this run's driver believes them to be."""
        self.cfg_reg = self.cfg_reg & ~(1 << channel) | bool(on) << channel
        self.bus._transfer((24,), 2, "config", value=self.cfg_reg)

    def att_to_mu(self, att: float) -> int:
        code = 255 - round(att * 8)
        if not 0 <= code <= 255:
            raise ValueError("Invalid urukul.CPLD attenuation!")
        return code

    def mu_to_att(self, att_mu: int) -> float:
        return (255 - att_mu % 256) / 8

    def set_att_mu(self, channel: int, att: int) -> None:
        self.set_all_att_mu(self.att_reg & ~(0xFF << 8 * channel) | int(att) << 8 * channel)

    def set_att(self, channel: int, att: float) -> None:
        self.set_att_mu(channel, self.att_to_mu(att))

    def set_all_att_mu(self, att_reg: int) -> None:
        self.att_reg = _int32(att_reg)
        self.bus._transfer((32,), 6, "attenuators", value=self.att_reg)

    def get_att_mu(self) -> int:
        """Waits for the answer, which leaves about 10 µs of slack."""
        rtio, urukul = self.core.rtio, self.bus.urukul
        self.bus._transfer((32,), 16, "status")
        answered = rtio.now
        rtio.output(urukul, None)
        rtio.now += COARSE_MU + 10_000
        rtio.wait_until(answered)
        rtio.output(urukul, None)
        rtio.now += (33 * 6 + 1) * COARSE_MU
        self.att_reg = _int32(urukul.attenuators)
        return self.att_reg


class AD9910(Driver):
    """One channel of a simulated Urukul. Its methods are those of ARTIQ's `AD9910`.

    Args:
        dmgr: ARTIQ's device manager, which passes itself.
        chip_select: 4 to 7, for the card's channels 0 to 3.
        cpld_device: The name of the card's `CPLD` in the device database.
        sw_device: The name of the `TTLOut` of the channel's RF switch, if it has one.
    """

    ftw_per_hz = FTW_PER_HZ

    def __init__(self, dmgr: Any, chip_select: int, cpld_device: str, sw_device: str | None = None) -> None:
        if chip_select not in range(4, 8):
            raise ValueError(f"chip_select must be 4, 5, 6 or 7, not {chip_select}")
        self.cpld: CPLD = dmgr.get(cpld_device)
        self.core = self.cpld.core
        self.bus = self.cpld.bus
        self.chip_select = chip_select
        self.phase_mode = _CONTINUOUS
        if sw_device is not None:
            self.sw = dmgr.get(sw_device)

    def init(self, blind: bool = False) -> None:
        rtio = self.core.rtio
        rtio.now += _DDS_INIT_MU - 1_000_000
        self.bus._transfer((8, 32), 2, "init", self.chip_select - 4)
        if not blind:
            rtio.wait_until(rtio.now)
        rtio.now += 1_000_000

    def set_phase_mode(self, phase_mode: int) -> None:
        self.phase_mode = phase_mode

    def set_cfr1(
        self,
        power_down: int = 0,
        phase_autoclear: int = 0,
        drg_load_lrr: int = 0,
        drg_autoclear: int = 0,
        phase_clear: int = 0,
        internal_profile: int = 0,
        ram_destination: int = 0,
        ram_enable: int = 0,
        manual_osk_external: int = 0,
        osk_enable: int = 0,
        select_auto_osk: int = 0,
    ) -> None:
        if any(value for name, value in locals().items() if name != "self"):
            raise CoreFault("only the default control bits of the AD9910 are simulated")
        self.bus._transfer((8, 32), 2, "control")

    def read32(self, addr: int) -> int:
        if addr != _CFR2:
            raise CoreFault("of the AD9910's 32-bit registers, only CFR2 can be read in simulation")
        return _CFR2_INITIALISED if self._read((32,)).running else _CFR2_AT_POWER_UP

    def get_mu(self, profile: int = _DEFAULT_PROFILE) -> tuple[int, int, int]:
        if profile != _DEFAULT_PROFILE:
            raise CoreFault("only the default single-tone profile of the AD9910 is simulated")
        held = self._read((32, 32)).active
        return _int32(held.ftw), held.pow_, held.asf

    def _read(self, words: tuple[int, ...]) -> Any:
        """The chip, once it has answered. That leaves no slack."""
        self.bus._transfer((8,), 2, "address")
        self.bus._transfer(words, 16, "status")
        self.core.rtio.wait_until(self.core.rtio.now)
        return self.bus.urukul.chips[self.chip_select - 4]

    def set_mu(
        self,
        ftw: int = 0,
        pow_: int = 0,
        asf: int = FULL_SCALE,
        phase_mode: int = -1,
        ref_time_mu: int = -1,
        profile: int = _DEFAULT_PROFILE,
        ram_destination: int = -1,
    ) -> int:
        """Rounds the cursor down to 8 mu, then advances it by 1256 mu (2664 mu if the phase is cleared)."""
        if profile != _DEFAULT_PROFILE or ram_destination != -1:
            raise CoreFault("only the default single-tone profile of the AD9910 is simulated")
        rtio, bus = self.core.rtio, self.bus
        mode = self.phase_mode if phase_mode == -1 else phase_mode
        clears = mode != _CONTINUOUS
        ftw, pow_ = int(ftw), int(pow_)
        rtio.wall += _SET_MU_COST_MU
        rtio.now -= rtio.now % COARSE_MU
        if clears:
            bus._transfer((8, 32), 2, "control")
            if mode == _TRACKING or ref_time_mu >= 0:
                pow_ += _int32((rtio.now - max(int(ref_time_mu), 0)) * ftw) >> 16
        word = Profile(ftw % 2**32, pow_ % TURN, int(asf) & FULL_SCALE, clears)
        bus._transfer((8, 32, 32), 2, "profile", self.chip_select - 4, word)
        self.cpld.io_update.pulse_mu(COARSE_MU)
        if clears:
            bus._transfer((8, 32), 2, "control")
        return pow_

    def set(
        self,
        frequency: float = 0.0,
        phase: float = 0.0,
        amplitude: float = 1.0,
        phase_mode: int = -1,
        ref_time_mu: int = -1,
        profile: int = _DEFAULT_PROFILE,
        ram_destination: int = -1,
    ) -> float:
        self.core.rtio.wall += _FLOAT_COST_MU
        words = self.frequency_to_ftw(frequency), self.turns_to_pow(phase), self.amplitude_to_asf(amplitude)
        return self.pow_to_turns(self.set_mu(*words, phase_mode, ref_time_mu, profile, ram_destination))

    def set_att_mu(self, att: int) -> None:
        self.cpld.set_att_mu(self.chip_select - 4, att)

    def set_att(self, att: float) -> None:
        self.cpld.set_att(self.chip_select - 4, att)

    def frequency_to_ftw(self, frequency: float) -> int:
        return round(frequency * FTW_PER_HZ)

    def ftw_to_frequency(self, ftw: int) -> float:
        return ftw / FTW_PER_HZ

    def turns_to_pow(self, turns: float) -> int:
        return round(turns * TURN) % TURN

    def pow_to_turns(self, pow_: int) -> float:
        return pow_ / TURN

    def amplitude_to_asf(self, amplitude: float) -> int:
        asf = round(amplitude * FULL_SCALE)
        if not 0 <= asf <= FULL_SCALE:
            raise ValueError("Invalid AD9910 fractional amplitude!")
        return asf

    def asf_to_amplitude(self, asf: int) -> float:
        return asf / FULL_SCALE


def _int32(value: int) -> int:
    return (int(value) + 2**31) % 2**32 - 2**31

"""Reads the DDS behind each beam that an Urukul switches: runs do not set it, and others may change it."""

import logging
from typing import Any

from artiq.experiment import kernel, rpc
from numpy import int32

from qsq_core.lab.apparatus import differing_part
from qsq_core.lab.apparatus.calcium._devices import BEAMS

logger = logging.getLogger(__name__)


class NoTones:
    def __init__(self, core: Any) -> None:
        self.core = core
        self.tones: dict[str, Any] = {}

    @kernel
    def read(self) -> None:
        pass


class BeamTones:
    """`tones` has the frequency, amplitude and attenuation that `read` last found behind each beam."""

    def __init__(self, core: Any, sources: dict[str, Any]) -> None:
        self.core = core
        self.aliases, self.sources = list(sources), list(sources.values())
        self.tones: dict[str, Any] = {}

    @kernel
    def read(self) -> None:
        for index in range(len(self.sources)):
            dds = self.sources[index]
            self.core.break_realtime()
            ftw, _, asf = dds.get_mu()
            self.core.break_realtime()
            self.note(index, ftw, asf, (dds.cpld.get_att_mu() >> (8 * (dds.chip_select - 4))) & 0xFF)

    @rpc
    def note(self, index: int32, ftw: int32, asf: int32, att: int32) -> None:
        dds = self.sources[index]
        self.tones[self.aliases[index]] = {
            "frequency": round(float(dds.ftw_to_frequency(ftw)), 1),
            "amplitude": round(float(dds.asf_to_amplitude(asf)), 5),
            "attenuation": float(dds.cpld.mu_to_att(att)),
        }


def beam_tones(ion: Any) -> BeamTones | NoTones:
    device_db = ion.get_device_db()

    def resolved(name: Any) -> Any:
        return resolved(device_db[name]) if isinstance(device_db.get(name), str) else name

    switched_by = {
        resolved(entry.get("arguments", {}).get("sw_device")): (name, entry["class"])
        for name, entry in device_db.items()
        if isinstance(entry, dict) and entry.get("class") in ("AD9910", "AD9912")
    }
    sources = {}
    for alias in (alias for alias in BEAMS if resolved(alias) in switched_by):
        name, kind = switched_by[resolved(alias)]
        # The compiler would refuse a second kind of driver in one list.
        if kind == "AD9910" and not differing_part(ion.drive, ion.get_device(name)):
            sources[alias] = ion.get_device(name)
        else:
            logger.warning("%s, behind %s, cannot be read back: a change of it goes unnoticed.", name, alias)
    return BeamTones(ion.core, sources) if sources else NoTones(ion.core)

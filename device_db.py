"""The simulated lab: a crate and ⁴⁰Ca⁺ ions, under the aliases that a real lab uses."""

from pathlib import Path
from typing import Any


def simulated(driver: str, **arguments: Any) -> dict[str, Any]:
    return {"type": "local", "module": "qsq_core.sim", "class": driver, "arguments": arguments}


def devices_of_ions(ions: int, addressed: bool) -> dict[str, Any]:
    """Give each of several ions a counter, and a switch if they are addressed. qsq_pmt sees them all."""
    devices: dict[str, Any] = {}
    for index in range(ions if ions > 1 else 0):
        devices[f"counter{index}"] = simulated("EdgeCounter", channel=32 + index)
        devices[f"qsq_pmt_{index}"] = f"counter{index}"
        if addressed:
            devices[f"ttl{64 + index}"] = simulated("TTLOut", channel=64 + index)
            devices[f"qsq_select_{index}"] = f"ttl{64 + index}"
    return devices


# docs/simulator.md lists the ion's parameters and faults. A rabi_drift of 0.01 spoils the gate over a night,
# and with a drift_time of 3 s, within one run.
ion: dict[str, Any] = {
    "seed": 1,
    "qubit": "raman",  # or "optical"
    "ions": 1,
    "addressed": False,
    "wander": 0.0,  # 0.0014 in the Mainz trap
    "rabi_drift": 0.0,
    "frequency_drift": 0.0,
    "drift_time": 3600.0,
}
if ion["wander"] or ion["rabi_drift"] or ion["frequency_drift"]:
    # Every run is a new process. This file carries the clock, and so the drift, from one to the next.
    ion["state_file"] = str(Path(__file__).resolve().with_name("simulated_crate.json"))

device_db = {
    "simulated_crate": simulated("Crate", **ion),
    "core": simulated("Core"),
    "core_dma": simulated("CoreDMA"),
    "ttl0": simulated("TTLInOut", channel=0),
    "ttl1": simulated("TTLInOut", channel=1),
    "ttl4": simulated("TTLOut", channel=4),
    "ttl5": simulated("TTLOut", channel=5),
    "ttl6": simulated("TTLOut", channel=6),
    "ttl7": simulated("TTLOut", channel=7),
    "ttl0_counter": simulated("EdgeCounter", channel=8),
    "spi_urukul0": simulated("SPIMaster", channel=9),
    "ttl_urukul0_io_update": simulated("TTLOut", channel=10),
    "ttl_urukul0_sw0": simulated("TTLOut", channel=11),
    "ttl_urukul0_sw1": simulated("TTLOut", channel=12),
    "urukul0_cpld": simulated("CPLD", spi_device="spi_urukul0", io_update_device="ttl_urukul0_io_update"),
    "urukul0_ch0": simulated(
        "AD9910", chip_select=4, cpld_device="urukul0_cpld", sw_device="ttl_urukul0_sw0"
    ),
    "urukul0_ch1": simulated(
        "AD9910", chip_select=5, cpld_device="urukul0_cpld", sw_device="ttl_urukul0_sw1"
    ),
    "qsq_cool_397": "ttl4",
    "qsq_pump_397": "ttl5",
    "qsq_repump_866": "ttl6",
    "qsq_quench_854": "ttl7",
    "qsq_raman": "urukul0_ch0",
    "qsq_729": "urukul0_ch1",
    "qsq_pmt": "ttl0_counter",  # or "ttl0", to count without an edge counter
    "qsq_line_trigger": "ttl1",
    **devices_of_ions(ion["ions"], ion["addressed"]),
}

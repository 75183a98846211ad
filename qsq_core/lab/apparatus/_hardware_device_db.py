"""A Kasli with one DIO card and one AD9910 Urukul. `qsq init --hardware` copies this file as device_db.py.

The address and the channel numbers are placeholders, and must match your crate. If you have a device_db.py
already, keep it, and add only the aliases at the end of this file.
"""

core_addr = "192.0.2.70"  # reserved for documentation: no device has it


def local(module: str, name: str, **arguments: object) -> dict[str, object]:
    return {"type": "local", "module": f"artiq.coredevice.{module}", "class": name, "arguments": arguments}


device_db: dict[str, object] = {
    # The target is "rv32g" for Kasli 2, "rv32ima" for Kasli 1 and "cortexa9" for Kasli-SoC.
    "core": local("core", "Core", host=core_addr, ref_period=1e-9, target="rv32g"),
    "core_dma": local("dma", "CoreDMA"),
    "core_log": {
        "type": "controller",
        "host": "::1",
        "port": 1068,
        "command": "aqctl_corelog -p {port} --bind {bind} " + core_addr,
    },
}

# The DIO card: a bank of inputs, a bank of outputs, and counters if the gateware has "edge_counter": true.
for i in range(4):
    device_db[f"ttl{i}"] = local("ttl", "TTLInOut", channel=i)
    device_db[f"ttl{4 + i}"] = local("ttl", "TTLOut", channel=4 + i)
    device_db[f"ttl{i}_counter"] = local("edge_counter", "EdgeCounter", channel=8 + i)

# The Urukul, on two EEM ports: the second carries the RF switches.
device_db["spi_urukul0"] = local("spi2", "SPIMaster", channel=12)
device_db["ttl_urukul0_io_update"] = local("ttl", "TTLOut", channel=13)
# On ARTIQ 9, add proto_rev=8 for a card with the older CPLD code.
device_db["urukul0_cpld"] = local(
    "urukul",
    "CPLD",
    spi_device="spi_urukul0",
    io_update_device="ttl_urukul0_io_update",
    refclk=125e6,
    clk_sel=2,
)
for i in range(4):
    device_db[f"ttl_urukul0_sw{i}"] = local("ttl", "TTLOut", channel=14 + i)
    device_db[f"urukul0_ch{i}"] = local(
        "ad9910",
        "AD9910",
        pll_n=32,
        chip_select=4 + i,
        cpld_device="urukul0_cpld",
        sw_device=f"ttl_urukul0_sw{i}",
    )

# The aliases. High means light on. Without counters in the gateware, let qsq_pmt be "ttl0".
device_db.update(
    qsq_cool_397="ttl4",
    qsq_pump_397="ttl5",
    qsq_repump_866="ttl6",
    qsq_quench_854="ttl7",
    qsq_raman="urukul0_ch0",
    qsq_729="urukul0_ch1",
    qsq_pmt="ttl0_counter",
    qsq_line_trigger="ttl1",  # optional: only for shots that wait for the mains
)

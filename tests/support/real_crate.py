"""Experiments on ARTIQ's own drivers, up to the compiler. The core's host is None, so nothing connects."""

import runpy
from types import SimpleNamespace

TARGETS = ["rv32g", "rv32ima", "cortexa9"]


class Compiled(BaseException):
    """Ends an experiment once its first kernel has been compiled."""


def local(module, name, **arguments):
    return {"type": "local", "module": f"artiq.coredevice.{module}", "class": name, "arguments": arguments}


def hardware(target="rv32g", **entries):
    """The device database of `qsq init --hardware`."""
    device_db = runpy.run_module("qsq_core.lab.apparatus._hardware_device_db")["device_db"] | entries
    device_db["core"]["arguments"].update(host=None, target=target)
    return device_db


def of_ions(ions, addressed=False):
    """The entries that give each of several ions a counter, and a switch if they are addressed."""
    entries = {
        f"qsq_pmt_{ion}": local("edge_counter", "EdgeCounter", channel=32 + ion) for ion in range(ions)
    }
    if addressed:
        entries |= {f"qsq_select_{ion}": local("ttl", "TTLOut", channel=64 + ion) for ion in range(ions)}
    return entries


def second_card(device_db, **cpld_arguments):
    """Adds urukul1, a copy of urukul0."""
    for number, name in enumerate([name for name in device_db if "urukul0" in name], 100):
        arguments = {
            key: value.replace("urukul0", "urukul1") if isinstance(value, str) else value
            for key, value in device_db[name]["arguments"].items()
        }
        if "channel" in arguments:
            arguments["channel"] = number
        device_db[name.replace("urukul0", "urukul1")] = device_db[name] | {"arguments": arguments}
    device_db["urukul1_cpld"]["arguments"].update(cpld_arguments)
    return device_db


def managers(device_db, arguments=None):
    from artiq.frontend.artiq_run import DummyCCB, DummyScheduler
    from artiq.language.environment import ProcessArgumentManager
    from artiq.master.worker_db import DatasetManager, DeviceManager

    def describe(name, resolve_alias=True):
        return describe(device_db[name]) if isinstance(device_db[name], str) else device_db[name]

    database = SimpleNamespace(get=describe, get_device_db=lambda: device_db)
    devices = DeviceManager(database, {"scheduler": DummyScheduler(), "ccb": DummyCCB()})
    datasets = DatasetManager(SimpleNamespace(get={}.__getitem__, update=lambda change: None))
    return devices, datasets, ProcessArgumentManager(arguments or {}), {}


def compile_first_kernel(kind, device_db, arguments=None):
    """Gives the core and the kernel. Whatever the experiment raises before that is raised here."""
    given = managers(device_db, arguments)
    core = given[0].get("core")
    compile_kernel = core.compile

    def compile_and_stop(function, args, kwargs, *_, **options):
        del core.compile
        assert compile_kernel(function, args, kwargs, **options)[1].startswith(b"\x7fELF")
        raise Compiled(function, args)

    core.compile = compile_and_stop
    experiment = kind(given)
    experiment.prepare()
    try:
        experiment.run()
    except Compiled as compiled:
        return core, *compiled.args
    raise AssertionError("the experiment has no kernel")

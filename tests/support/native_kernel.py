"""Runs what ARTIQ's compiler makes of a kernel on this computer's CPU, with Python for the firmware.

There is no unwinder, so an exception in the kernel ends the process.
"""

import ctypes
import os
import re
from ctypes import CFUNCTYPE, POINTER, c_bool, c_int32, c_int64, c_void_p


class Slice(ctypes.Structure):
    _fields_ = (("start", c_void_p), ("length", c_int32))

    def bytes(self):
        return ctypes.string_at(self.start, self.length)


class Trace(ctypes.Structure):
    _fields_ = (("duration", c_int64), ("address", c_int32), ("distributed", c_bool))


class Count(ctypes.Structure):
    _fields_ = (("timestamp", c_int64), ("count", c_int32))


class Rpcs:
    """Only what the sequence uses: integers, lists of int32 and objects out, and a bool or int64s back."""

    def __init__(self, objects):
        self.objects = objects
        self.stack_addresses = set()

    def send(self, service, tags, arguments):
        values = []
        for index, tag in enumerate(re.findall(r"l?.", tags[0].bytes().decode().split(":")[0])):
            address = arguments[index]
            if tag == "li":
                items = POINTER(Slice).from_address(address)[0]
                values.append(list((c_int32 * items.length).from_address(items.start)))
            elif tag == "O":
                values.append(self.objects.retrieve_object(POINTER(c_int32).from_address(address)[0]))
            else:
                values.append({"i": c_int32, "I": c_int64}[tag].from_address(address).value)
        self.reply, self.slot = self.objects.retrieve_object(service)(*values), None

    def receive(self, address):
        """As in the firmware, the first call asks for room on the stack, and the second fills it."""
        if isinstance(self.reply, bool):
            c_bool.from_address(address).value = self.reply
            return 0
        size = len(self.reply)
        if self.slot is None:
            self.slot = address
            return ctypes.sizeof(Slice) + 8 * size
        self.stack_addresses.add(address)
        items = Slice.from_address(address)
        items.start, items.length = address + ctypes.sizeof(Slice), size
        (c_int64 * size).from_address(items.start)[:] = self.reply
        c_void_p.from_address(self.slot).value = address
        return 0


def run_natively(kernel, firmware):
    """Leaves in `firmware.stack_addresses` where the kernel put the replies to its RPCs."""
    from artiq.coredevice.core import Module, Stitcher
    from llvmlite import binding as llvm

    # isort: split
    from artiq.compiler.targets import NativeTarget

    core = kernel.__self__.core
    stitcher = Stitcher(core=core, dmgr=core.dmgr)
    stitcher.stitch_call(kernel, (), {})
    stitcher.finalize()
    target = NativeTarget()
    target.now_pinning = False
    module = target.compile(Module(stitcher, ref_period=core.ref_period, attribute_writeback=False))
    # ARTIQ 8 passes a string as a structure in memory, and 9 as its two fields.
    by_pointer = " byval(" in str(module)
    text = (POINTER(Slice),) if by_pointer else (c_void_p, c_int32)
    # Without these marks a structure in memory is a plain pointer, on any platform.
    module = llvm.parse_assembly(re.sub(r" (byval|sret)\([^()]*\)", "", str(module)))

    rpcs, traces = Rpcs(stitcher.embedding_map), []

    def decoded(name):
        return (name[0].contents if by_pointer else Slice(*name)).bytes()

    def retrieve(trace, *name):
        duration, events, _ = firmware.dma_retrieve(decoded(name))
        traces.append(events)
        trace[0] = Trace(duration, len(traces) - 1, False)

    def timestamped_data(count, timeout, channel):
        count[0] = Count(*firmware.rtio_input_timestamped_data(timeout, channel))

    sending = CFUNCTYPE(None, c_int32, POINTER(Slice), POINTER(c_void_p))
    calls = {
        "now_mu": CFUNCTYPE(c_int64)(firmware.get_time_mu),
        "at_mu": CFUNCTYPE(None, c_int64)(firmware.set_time_mu),
        "delay_mu": CFUNCTYPE(None, c_int64)(firmware.take_time_mu),
        "rtio_init": CFUNCTYPE(None)(firmware.rtio_init),
        "rtio_get_counter": CFUNCTYPE(c_int64)(firmware.rtio_get_counter),
        "rtio_output": CFUNCTYPE(None, c_int32, c_int32)(firmware.rtio_output),
        "rtio_input_data": CFUNCTYPE(c_int32, c_int32)(firmware.rtio_input_data),
        "rtio_input_timestamp": CFUNCTYPE(c_int64, c_int64, c_int32)(firmware.rtio_input_timestamp),
        "rtio_input_timestamped_data": CFUNCTYPE(None, POINTER(Count), c_int64, c_int32)(timestamped_data),
        "dma_record_start": CFUNCTYPE(None, *text)(lambda *name: firmware.dma_record_start(decoded(name))),
        "dma_record_stop": CFUNCTYPE(None, c_int64, c_bool)(firmware.dma_record_stop),
        "dma_retrieve": CFUNCTYPE(None, POINTER(Trace), *text)(retrieve),
        "dma_playback": CFUNCTYPE(None, c_int64, c_int32, c_bool)(
            lambda start, address, distributed: firmware.dma_playback(start, traces[address], distributed)
        ),
        "rpc_send": sending(rpcs.send),
        "rpc_send_async": sending(rpcs.send),
        "rpc_recv": CFUNCTYPE(c_int32, c_void_p)(rpcs.receive),
    }
    for name in (
        "__artiq_personality",
        "__artiq_raise",
        "__artiq_resume",
        "__artiq_end_catch",
        "_Unwind_Resume",
    ):
        calls[name] = CFUNCTYPE(None)(os.abort)
    for name, call in calls.items():
        llvm.add_symbol(name, ctypes.cast(call, c_void_p).value)
    with llvm.create_mcjit_compiler(
        module, llvm.Target.from_default_triple().create_target_machine()
    ) as engine:
        engine.finalize_object()
        CFUNCTYPE(None)(engine.get_function_address("__modinit__"))()
    firmware.stack_addresses = rpcs.stack_addresses

"""What a Kasli's firmware does: it serves the host's connection, and the calls of a kernel."""

import struct
from collections import Counter
from dataclasses import dataclass

import artiq
from artiq.compiler.embedding import EmbeddingMap
from artiq.coredevice.comm_kernel import Reply, Request
from artiq.coredevice.exceptions import DMAError, RTIOOverflow, RTIOUnderflow

from kasli.cpu import RA, SCRATCH, SP, Cpu
from kasli.libm import ROUTINES
from kasli.rpc_values import Kind, counted
from kasli.unwinder import ON_HOST, Unwinder, exception_record

ARTIQ = int(artiq.__version__.split(".")[0])
_GREETING, _SYNC = b"ARTIQ coredev\n", b"ZZZZ"
_CYCLE = 8


@dataclass(frozen=True)
class Speed:
    """What things take, in ns. Only the kernel's instructions are counted: all of these are assumptions."""

    cycles_per_instruction: float = 1.5
    # On top of its instruction, for a register of the gateware.
    register_access: int = 30
    # As users have reported. ARTIQ 9 reads a trace in bursts.
    dma_event: int = 195 if ARTIQ == 8 else 65
    dma_start: int = 1400
    recorded_event: int = 2000
    # After each recording the other CPU flushes its cache, by 65,536 loads.
    cache_flush: int = 2_000_000
    # A message to the other CPU, and its answer.
    mailbox: int = 100_000
    unwinding: int = 500_000
    async_rpc: int = 20_000
    blocking_rpc: int = 3_500_000
    loading: int = 50_000_000


# With each of these a TTL event takes between 400 and 480 ns, which is the limit in ARTIQ's hardware tests.
FAST, MIDDLE, SLOW = Speed(1.3), Speed(1.5), Speed(2.4, register_access=0)

_SERVICES = {}


def _serves(names, arguments="", result="", instructions=10, registers=0):
    """Let a method serve these imports. Its own instructions and register accesses are estimates."""

    def register(method):
        _SERVICES.update(dict.fromkeys(names.split(), (method, arguments, result, instructions, registers)))
        return method

    return register


class Firmware:
    """To the host this is the socket. A kernel runs whenever the host waits for it in `recv`.

    `calls` counts the calls of each import, and `instructions` those of all kernels so far. `on_call` is told
    the name of each import before it is served. `rpc_depths` has the stack pointers of each blocking RPC.
    """

    def __init__(self, board, speed):
        self.board, self.speed, self._rtio = board, speed, board.crate.rtio
        self.calls, self.instructions, self.on_call = Counter(), 0, None
        self.rpc_depths = {}
        self._names, self._traces = {}, {}
        known = EmbeddingMap().str_forward_map
        self._exception_ids = {name.rpartition(".")[2]: number for name, number in known.items()}
        self.close()

    # The host's connection

    def close(self):
        self._from_host, self._to_host, self._is_greeted = bytearray(), bytearray(), False
        self._rtio.in_kernel = False

    def sendall(self, data):
        self._from_host += data

    def recv(self, size, flags=0):
        while not self._to_host:
            if not self._rtio.in_kernel:
                self._answer_host()
            elif self.cpu.run():
                self._charge()
                self._write_attributes_back()
                self._end_kernel(Reply.KernelFinished)
        data = bytes(self._to_host[:size])
        del self._to_host[:size]
        return data

    def _read(self, size):
        assert len(self._from_host) >= size, "the host and the core wait for each other"
        data = self._from_host[:size]
        del self._from_host[:size]
        return data

    def _read_counted(self):
        return self._read(*struct.unpack("<I", self._read(4)))

    def _read_request(self):
        assert self._read(len(_SYNC)) == _SYNC
        return Request(*self._read(1))

    def _reply(self, kind, body=b""):
        self._to_host += _SYNC + bytes([kind.value]) + body

    def _answer_host(self):
        if not self._is_greeted:
            assert self._read(len(_GREETING)) == _GREETING
            self._is_greeted = True
            self._to_host += b"e"  # little-endian
            return
        match self._read_request():
            case Request.SystemInfo:
                self._reply(Reply.SystemInfo, b"AROR" + counted(artiq.__version__.encode()) + b"\x01")
            case Request.LoadKernel:
                self._load(bytes(self._read_counted()))
                self._reply(Reply.LoadCompleted)
            case Request.RunKernel:
                self._rtio.start_kernel()
            case request:
                raise NotImplementedError(request)

    def _load(self, binary):
        self.cpu = Cpu(binary, self._imported)
        self.cpu.now = self._rtio.now
        self.unwinder = Unwinder(self.cpu)
        self._recording = self._answer = self._poll = None
        self._charged = 0, 0
        self._wait(self.speed.loading)

    def _end_kernel(self, kind, body=b""):
        self._wait(0)
        self._rtio.in_kernel = False
        # The last byte has the errors that hardware only logs. Here those are fatal.
        self._reply(kind, body + b"\x00")

    # The clock

    def _wait(self, duration):
        self._rtio.wait_until(self._rtio.wall + duration)

    def _charge(self, instructions=0, registers=0):
        """Advance the clock by what the kernel has done since it was last charged, and by these."""
        cpu, speed, (instructions_before, accesses_before) = self.cpu, self.speed, self._charged
        self._charged = cpu.instructions.value, cpu.cursor_accesses.value
        own = self._charged[0] - instructions_before
        self.instructions += own
        cycles = (own + instructions) * speed.cycles_per_instruction
        registers += self._charged[1] - accesses_before
        self._rtio.wall += round(cycles * _CYCLE) + registers * speed.register_access
        self._rtio.now = cpu.now

    def _imported(self, name):
        if name in ROUTINES:
            routine, arguments, result, instructions = ROUTINES[name]
            function, registers = routine, 0
        elif name in _SERVICES:
            method, arguments, result, instructions, registers = _SERVICES[name]
            function = method.__get__(self)
        else:
            raise NotImplementedError(f"the kernel imports {name}, which the emulated firmware lacks")

        def serve():
            self.calls[name] += 1
            self._charge(instructions, registers)
            if self.on_call:
                self.on_call(name)
            if name != "rtio_get_counter":
                self._poll = None
            try:
                value = function(*self.cpu.arguments(arguments))
            except (RTIOUnderflow, RTIOOverflow, DMAError) as error:
                self._throw(error)
            else:
                if result:
                    self.cpu.set_result(result, value)

        return serve

    # Exceptions

    def _throw(self, error):
        origin, message = b"firmware", str(error).encode()
        self.cpu.write(SCRATCH, origin + message)
        origin, message = (SCRATCH, len(origin)), (SCRATCH + len(origin), len(message))
        kind = self._exception_ids[type(error).__name__]
        self._unwound(self.unwinder.throw(exception_record(kind, message, origin, origin)))

    def _unwound(self, is_caught):
        self._rtio.wall += self.speed.unwinding
        if not is_caught:
            self.cpu.leave()
            self._end_kernel(Reply.KernelException, self.unwinder.report())

    @_serves("__artiq_raise", "I")
    def _raise(self, record):
        self._unwound(self.unwinder.throw_from(record))

    @_serves("__artiq_resume _Unwind_Resume")
    def _resume(self):
        self._unwound(self.unwinder.resume())

    @_serves("__artiq_end_catch")
    def _end_catch(self):
        self.unwinder.end_catch()

    @_serves("__artiq_personality")
    def _personality(self):
        raise AssertionError("only the unwinder's tables may name this")

    # RPCs

    def _request(self, is_async, service, tags, addresses):
        arguments, result = map(bytearray, tags.split(b":"))
        body = struct.pack("<?I", is_async, service)
        while arguments:
            body += Kind.take(arguments).encode(self.cpu, next(addresses))
        self._reply(Reply.RPCRequest, body + b"\x00" + counted(result))

    @_serves("rpc_send_async", "III")
    def _send_async(self, service, tags, addresses):
        self._request(True, service, self.cpu.slice_at(tags), self.cpu.words(addresses))
        self._wait(self.speed.async_rpc)

    @_serves("rpc_send", "III")
    def _send(self, service, tags, addresses):
        self._request(False, service, self.cpu.slice_at(tags), self.cpu.words(addresses))
        self.rpc_depths.setdefault(self.cpu[RA], set()).add(self.cpu[SP])
        self._wait(0)
        self.cpu.leave()

    @_serves("rpc_recv", "I")
    def _receive(self, room):
        """The kernel calls this until it gives 0, each time with as much room as the last call asked for."""
        if self._answer is None:
            self._wait(self.speed.blocking_rpc)
            if self._read_request() == Request.RPCException:
                kind, message, *values, file, line, column, function = struct.unpack(
                    "<II3q4I", self._read(48)
                )
                strings = [(key, ON_HOST) for key in (message, file, function)]
                self._unwound(self.unwinder.throw(exception_record(kind, *strings, line, column, values)))
                return
            self._answer, room = Kind.take(self._read_counted()).decode(self.cpu, room, self._read), None
        try:
            wanted = self._answer.send(room)
        except StopIteration:
            self._answer, wanted = None, 0
        self.cpu.set_result("I", wanted)

    def _write_attributes_back(self):
        """`typeinfo` lists each class's attributes and objects. An attribute is (offset, tags, name)."""
        cpu = self.cpu

        def pointers(address):
            return iter(cpu.words(address).__next__, 0)

        for kind in pointers(cpu.symbols["typeinfo"]) if "typeinfo" in cpu.symbols else ():
            attributes, objects = cpu.load(kind, "II")
            for owner in pointers(objects):
                cpu.store(SCRATCH, "I", owner)
                for attribute in pointers(attributes):
                    offset, _, has_tags = cpu.load(attribute, "III")
                    if has_tags:
                        addresses = iter([SCRATCH, attribute + 12, owner + offset])
                        self._request(True, 0, cpu.slice_at(attribute + 4), addresses)

    # RTIO

    @_serves("rtio_init")
    def _reset(self):
        self._rtio.wall += self.speed.mailbox
        self.board.reset()

    @_serves("rtio_get_counter", result="q", instructions=7, registers=3)
    def _counter(self):
        """A kernel waits by polling this. Time then passes in growing steps, and one ends at the cursor."""
        rtio, caller = self._rtio, self.cpu[RA]
        if self._poll is None or self._poll[0] != caller:
            self._poll = caller, rtio.wall
        step = (rtio.wall - self._poll[1]) // 8
        rtio.wall += min(step, rtio.now - rtio.wall + _CYCLE) if rtio.now > rtio.wall else step
        return rtio.wall // _CYCLE * _CYCLE

    @_serves("rtio_output", "II", instructions=8, registers=3)
    def _output(self, target, data):
        if self._recording is None:
            self.board.send(target, data, 0)
        else:
            self._rtio.wall += self.speed.recorded_event
            self._recording.append((self._rtio.now, target, data))

    @_serves("rtio_input_data", "i", "i")
    def _input_data(self, channel):
        return self.board.receive(channel)[1]

    @_serves("rtio_input_timestamp", "qi", "q")
    def _input_timestamp(self, timeout, channel):
        return self.board.receive(channel, timeout)[0]

    @_serves("rtio_input_timestamped_data", "Iqi")
    def _input_timestamped_data(self, result, timeout, channel):
        self.cpu.store(result, "qi", *self.board.receive(channel, timeout))

    # DMA

    def _name(self, first, second):
        """ARTIQ 8 passes a string by a pointer, and 9 as its start and length."""
        self._rtio.wall += self.speed.mailbox
        return self.cpu.slice_at(first) if ARTIQ == 8 else self.cpu.read(first, second)

    @_serves("dma_erase", "II")
    def _erase(self, *name):
        self._latest_name = self._name(*name)
        self._traces.pop(self._names.pop(self._latest_name, (0, None))[1], None)

    @_serves("dma_record_start", "II")
    def _start_recording(self, *name):
        if self._recording is not None:
            raise DMAError("DMA is already recording")
        self._erase(*name)
        self._recording = []

    @_serves("dma_record_stop", "q")
    def _stop_recording(self, duration):
        self._wait(2 * self.speed.mailbox + self.speed.cache_flush)
        # No address comes twice, so a stale handle is a KeyError.
        address = 64 * self.calls["dma_record_stop"]
        self._names[self._latest_name] = duration, address
        self._traces[address], self._recording = self._recording, None

    @_serves("dma_retrieve", "III")
    def _retrieve(self, result, *name):
        if not (found := self._names.get(self._name(*name))):
            raise DMAError("DMA trace not found")
        self.cpu.store(result, "qi?", *found, False)

    @_serves("dma_playback", "qI", instructions=0)
    def _play_back(self, start, address):
        rtio, send, cost = self._rtio, self.board.send, self.speed.dma_event
        rtio.wall += self.speed.dma_start
        for offset, target, data in self._traces[address]:
            rtio.now = start + offset
            send(target, data, cost)

    # The C library

    @_serves("memcpy memmove", "III", "I")
    def _copy(self, target, source, size):
        self._charge(4 * size)
        self.cpu.write(target, self.cpu.read(source, size))
        return target

    @_serves("memset", "IBI", "I")
    def _fill(self, target, byte, size):
        self._charge(3 * size)
        self.cpu.write(target, bytes([byte]) * size)
        return target

    # The drivers can read a card's EEPROM, but no device database here asks them to.
    @_serves("i2c_start i2c_restart i2c_stop i2c_write i2c_read i2c_switch_select")
    def _use_i2c(self):
        raise NotImplementedError("there is no I²C bus")

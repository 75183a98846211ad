"""A kernel's exceptions. The stack is unwound by the binary's own tables, as the firmware does it."""

import struct
from dataclasses import dataclass, field

from kasli.cpu import A0, A1, EXCEPTIONS, IMAGE, RA, SP
from kasli.rpc_values import counted

# An exception's id, file, line, column, function, message and three parameters. A string is (start, length).
_RECORD = struct.Struct("<I II I I II II 4x 3q")
# In place of a length, this marks a string that the host keeps. Its start is then the host's key.
ON_HOST = 0xFFFF_FFFF
_MOST_IN_FLIGHT = 10
# DWARF's encodings of a pointer.
_OMITTED, _ULEB128, _PC_RELATIVE, _INDIRECT = 0xFF, 0x01, 0x10, 0x80
_FIXED_WIDTH = {0x00: "I", 0x03: "I", 0x0B: "i"}


def exception_record(kind, message, file, function, line=0, column=0, parameters=(0, 0, 0)):
    return _RECORD.pack(kind, *file, line, column, *function, *message, *parameters)


@dataclass
class _InFlight:
    """`frames` has the return address and the stack pointer of each frame that the exception has reached."""

    address: int
    frames: list = field(default_factory=list)


class _Table:
    """Reads a function's table of landing pads, from `at` onwards."""

    def __init__(self, cpu, at):
        self.cpu, self.at = cpu, at

    def fixed(self, code):
        (value,) = self.cpu.load(self.at, code)
        self.at += struct.calcsize(code)
        return value

    def varint(self, signed=False):
        groups = [self.fixed("B")]
        while groups[-1] & 0x80:
            groups.append(self.fixed("B"))
        value = sum((group & 0x7F) << 7 * place for place, group in enumerate(groups))
        return value - (1 << 7 * len(groups)) if signed and groups[-1] & 0x40 else value

    def pointer(self, encoding):
        origin = self.at if encoding & _PC_RELATIVE else 0
        value = self.varint() if encoding & 15 == _ULEB128 else self.fixed(_FIXED_WIDTH[encoding & 15])
        if not value:
            return 0
        return self.cpu.word(origin + value) if encoding & _INDIRECT else origin + value


class Unwinder:
    """`throw` and `resume` send the CPU to a landing pad, or return False if there is none."""

    def __init__(self, cpu):
        self._cpu = cpu
        self.in_flight = []

    def throw(self, record):
        taken = {exception.address for exception in self.in_flight}
        places = range(EXCEPTIONS, EXCEPTIONS + _MOST_IN_FLIGHT * _RECORD.size, _RECORD.size)
        free = [address for address in places if address not in taken]
        assert free, "too many nested exceptions"
        self._cpu.write(free[0], record)
        self.in_flight.append(_InFlight(free[0]))
        return self.resume()

    def throw_from(self, address):
        """Throw the kernel's own record, which may be one that is in flight already."""
        if all(exception.address != address for exception in self.in_flight):
            return self.throw(self._cpu.read(address, _RECORD.size))
        self.in_flight.sort(key=lambda exception: exception.address == address)
        return self.resume()

    def end_catch(self):
        """Forget the exception that was caught, and any that it replaced further down the stack."""
        _, stack_pointer = self.in_flight.pop().frames[-1]
        while self.in_flight and self.in_flight[-1].frames[-1][1] < stack_pointer:
            self.in_flight.pop()

    def resume(self):
        cpu, exception = self._cpu, self.in_flight[-1]
        registers = {number: cpu[number] for number in range(1, 64 if cpu.has_fpu else 32)}
        while function := self._function_at(call := registers[RA] - IMAGE - 1):
            exception.frames.append((call + 1, registers[SP]))
            if pad := self._landing_pad(function, call, cpu.word(exception.address)):
                registers[A0] = registers[A1] = exception.address
                for number, value in registers.items():
                    cpu[number] = value
                cpu.leave(pad)
                return True
            *_, rules = (row for row in function.get_decoded().table if row["pc"] <= call)
            registers[SP] = frame = registers[rules["cfa"].reg] + rules["cfa"].offset
            for number in registers.keys() & rules.keys():
                if rules[number].type == "OFFSET":
                    (registers[number],) = cpu.load(frame + rules[number].arg, "I" if number < 32 else "Q")
        return False

    def report(self):
        """Give the body of the message that tells the host of the uncaught exceptions."""
        exceptions, spans, frames = b"", b"", []
        for exception in self.in_flight:
            kind, *fields = _RECORD.unpack(self._cpu.read(exception.address, _RECORD.size))
            file, function, message = (self._string(*fields[at : at + 2]) for at in (0, 4, 6))
            exceptions += struct.pack("<I", kind) + message + struct.pack("<3q", *fields[8:])
            exceptions += file + struct.pack("<II", *fields[2:4]) + function
            first, frames = len(frames), frames + exception.frames
            spans += struct.pack("<3I", frames[-1][1], first, len(frames))
        backtrace = struct.pack("<I", len(frames)) + b"".join(struct.pack("<II", *frame) for frame in frames)
        return struct.pack("<I", len(self.in_flight)) + exceptions + spans + backtrace

    def _string(self, start, length):
        return (
            struct.pack("<II", length, start) if length == ON_HOST else counted(self._cpu.read(start, length))
        )

    def _function_at(self, offset):
        return next((function for span, function in self._cpu.image.functions if offset in span), None)

    def _landing_pad(self, function, call, kind):
        if not function.lsda_pointer:
            return None
        start, table = function["initial_location"], _Table(self._cpu, IMAGE + function.lsda_pointer)
        assert table.fixed("B") == _OMITTED, "landing pads are taken to count from the function's start"
        type_encoding = table.fixed("B")
        types_end = None if type_encoding == _OMITTED else table.varint() + table.at
        site_encoding = table.fixed("B")
        actions = table.varint() + table.at
        while table.at < actions:
            first, length, pad = (table.pointer(site_encoding) for _ in range(3))
            action = table.varint()
            if pad and first <= call - start < first + length:
                clauses = self._clauses(actions + action - 1, types_end, type_encoding) if action else [None]
                # A clause takes its own class only, and no subclass.
                return IMAGE + start + pad if {None, kind}.intersection(clauses) else None
        return None

    def _clauses(self, action, types_end, encoding):
        """Yield the id of the class that each clause takes, or None for one that takes any."""
        while True:
            table = _Table(self._cpu, action)
            index = table.varint(signed=True)
            pointer = _Table(self._cpu, types_end - 4 * index).pointer(encoding) if index > 0 else 0
            yield self._cpu.word(pointer) if pointer else None
            link = table.at
            if not (step := table.varint(signed=True)):
                return
            action = link + step

"""The values of an RPC: between a kernel's memory, and the bytes on the host's connection."""

import math
import struct
from typing import NamedTuple

# The sizes of None, bool, int32, int64 and float, which are stored just as they are sent.
_PLAIN = {"n": 0, "b": 1, "i": 4, "I": 8, "f": 8}


def counted(data):
    return struct.pack("<I", len(data)) + data


def _round_up(address, alignment):
    return -(-address // alignment) * alignment


class Kind(NamedTuple):
    """A type: a plain one, (s)tring, (O)bject, (t)uple, (l)ist, (a)rray or (k)eyword argument.

    `count` is a tuple's members or an array's dimensions, and `parts` the types inside.
    """

    letter: str
    count: int
    parts: list

    @classmethod
    def take(cls, tags):
        """Remove the first type from a `bytearray` of tags."""
        letter = chr(tags.pop(0))
        if letter not in (*_PLAIN, *"sOtlak"):
            raise NotImplementedError(f"an RPC has a value with the tag {letter!r}")
        count = tags.pop(0) if letter in "ta" else 0
        return cls(
            letter, count, [cls.take(tags) for _ in range(count if letter == "t" else letter in "lak")]
        )

    @property
    def alignment(self):
        if self.letter == "t":
            return max(part.alignment for part in self.parts)
        return _PLAIN.get(self.letter, 4) or 1

    @property
    def size(self):
        if self.letter == "t":
            *_, (last, offset) = self._members(0)
            return _round_up(offset + last.size, self.alignment)
        return (_PLAIN | {"s": 8, "O": 4, "l": 4, "a": 4 + 4 * self.count})[self.letter]

    def _members(self, address):
        for part in self.parts:
            address = _round_up(address, part.alignment)
            yield part, address
            address += part.size

    def encode(self, cpu, address):
        """Give the bytes that tell the host of the value at `address`."""
        tag = self.letter.encode() + (bytes([self.count]) if self.letter in "ta" else b"")
        match self.letter:
            case "s":
                return tag + counted(cpu.slice_at(address))
            case "k":
                return tag + counted(cpu.slice_at(address)) + self.parts[0].encode(cpu, address + 8)
            case "O":
                return tag + cpu.read(cpu.word(address), 4)
            case "t":
                return tag + b"".join(part.encode(cpu, at) for part, at in self._members(address))
            case "l":
                return tag + self._encode_items(cpu, *cpu.load(cpu.word(address), "II"))
            case "a":
                return tag + self._encode_items(cpu, *cpu.load(address, "I" * (1 + self.count)))
        return tag + cpu.read(address, self.size)

    def _encode_items(self, cpu, start, *shape):
        item, count = self.parts[0], math.prod(shape)
        head = struct.pack(f"<{len(shape)}I", *shape) + item.letter.encode()
        if item.letter in _PLAIN:
            return head + cpu.read(start, count * item.size)
        return head + b"".join(item.encode(cpu, start + index * item.size) for index in range(count))

    def decode(self, cpu, address, read):
        """Store the host's answer at `address`, taking its bytes from `read(size)`.

        This is a generator. It yields each size that the kernel must make room for, and is sent the address.
        """
        if self.letter in _PLAIN:
            cpu.write(address, read(self.size))
        elif self.letter == "t":
            for part, at in self._members(address):
                yield from part.decode(cpu, at, read)
        elif self.letter == "l":
            item, (length,) = self.parts[0], struct.unpack("<I", read(4))
            head = yield 8 + length * item.size
            cpu.store(address, "I", head)
            cpu.store(head, "II", head + 8, length)
            for index in range(length):
                yield from item.decode(cpu, head + 8 + index * item.size, read)
        else:
            raise NotImplementedError(f"an RPC returns a value with the tag {self.letter!r}")

"""A 32-bit RISC-V CPU with one linked kernel in its memory. Each function that it imports is Python's."""

import ctypes
import functools
import io
import mmap
import struct

import unicorn
from elftools.dwarf.callframe import FDE, CallFrameInfo
from elftools.dwarf.structs import DWARFStructs
from elftools.elf.elffile import ELFFile
from elftools.elf.relocation import RelocationSection
from llvmlite import binding as llvm
from unicorn import riscv_const as riscv
from unicorn.unicorn_py3.unicorn import uclib

# A Kasli loads a kernel at IMAGE, and gives it the rest of the memory as its stack.
_MEMORY, IMAGE, STACK_TOP = 0x4500_0000, 0x4506_0000, 0x5000_0000
# Below the image, where the firmware would be: a stub for each import, the time cursor, and room for data.
_STUBS, _EXIT, _NOW, EXCEPTIONS, SCRATCH = (_MEMORY + 0x1000 * page for page in range(5))
# Registers go by their DWARF numbers: 0 to 31 hold integers, and 32 to 63 floats.
RA, SP, A0, A1, _FA0 = 1, 2, 10, 11, 42
_REGISTERS = [first + n for first in (riscv.UC_RISCV_REG_X0, riscv.UC_RISCV_REG_F0) for n in range(32)]
_RETURN = (0x8067).to_bytes(4, "little")
_R_RISCV_32, _R_RISCV_RELATIVE, _R_RISCV_JUMP_SLOT = 1, 3, 5
_FLOAT_ABI, _COMPRESSED, _FPU_ON = 0b110, 0b1, 0x6000

# Hooks that count, in machine code: a call of Python for each basic block would take most of the time.
_COUNTING_HOOKS = """
define void @add_block(i8* %engine, i64 %address, i32 %size, i64* %sum) {
  %bytes = zext i32 %size to i64
  %instructions = lshr i64 %bytes, 2
  %before = load i64, i64* %sum
  %after = add i64 %before, %instructions
  store i64 %after, i64* %sum
  ret void
}
define void @add_access(i8* %engine, i32 %kind, i64 %address, i32 %size, i64 %value, i64* %sum) {
  call void @add_block(i8* %engine, i64 %address, i32 4, i64* %sum)
  ret void
}
"""


@functools.cache
def _counting_hooks():
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_default_triple().create_target_machine()
    compiler = llvm.create_mcjit_compiler(llvm.parse_assembly(_COUNTING_HOOKS), machine)
    compiler.finalize_object()
    return compiler


class Image:
    """A linked kernel, as it lies in memory. `imports` has the name behind each stub, by its address."""

    def __init__(self, binary):
        self.elf = elf = ELFFile(io.BytesIO(binary))
        assert not elf["e_flags"] & _COMPRESSED, "instructions are counted as four bytes each"
        self.has_fpu = bool(elf["e_flags"] & _FLOAT_ABI)
        self.symbols, self.imports = {"now": _NOW}, {}
        self.contents = [(IMAGE + part["p_vaddr"], part.data()) for part in elf.iter_segments("PT_LOAD")]
        table = list(elf.get_section_by_name(".dynsym").iter_symbols())
        for symbol in table[1:]:
            if symbol["st_shndx"] != "SHN_UNDEF":
                self.symbols[symbol.name] = IMAGE + symbol["st_value"]
            elif symbol.name != "now":
                self.symbols[symbol.name] = stub = _STUBS + len(_RETURN) * len(self.imports)
                self.imports[stub] = symbol.name
                self.contents.append((stub, _RETURN))
        for section in elf.iter_sections():
            for entry in section.iter_relocations() if isinstance(section, RelocationSection) else ():
                kind, name = entry["r_info_type"], table[entry["r_info_sym"]].name
                assert kind in (_R_RISCV_32, _R_RISCV_RELATIVE, _R_RISCV_JUMP_SLOT), f"relocation {kind}"
                base = IMAGE if kind == _R_RISCV_RELATIVE else self.symbols[name]
                self.contents.append((IMAGE + entry["r_offset"], struct.pack("<I", base + entry["r_addend"])))

    @functools.cached_property
    def functions(self):
        """Each function's offsets in the image, with the rules for unwinding its frame."""
        section = self.elf.get_section_by_name(".eh_frame")
        data, structs = section.data(), DWARFStructs(little_endian=True, dwarf_format=32, address_size=4)
        entries = CallFrameInfo(io.BytesIO(data), len(data), section["sh_addr"], structs, for_eh_frame=True)
        return [
            (range(entry["initial_location"], entry["initial_location"] + entry["address_range"]), entry)
            for entry in entries.get_entries()
            if isinstance(entry, FDE)
        ]


# A precompiled kernel is loaded many times.
_image_of = functools.lru_cache(maxsize=2)(Image)


class Cpu:
    """`imported(name)` gives the function that serves an import. It is called with no arguments.

    `instructions` counts those of the kernel itself, and `cursor_accesses` its reads and writes of `now`.
    """

    def __init__(self, binary, imported):
        self.image = image = _image_of(binary)
        self.has_fpu, self.symbols = image.has_fpu, image.symbols
        self._now_low = _NOW + (8 if self.has_fpu else 4)
        self._memory = mmap.mmap(-1, STACK_TOP - _MEMORY)
        self._engine = engine = unicorn.Uc(unicorn.UC_ARCH_RISCV, unicorn.UC_MODE_RISCV32)
        engine.ctl_set_tcg_buffer_size(16 << 20)
        start = ctypes.addressof(ctypes.c_char.from_buffer(self._memory))
        engine.mem_map_ptr(_MEMORY, len(self._memory), unicorn.UC_PROT_ALL, start)

        for address, data in image.contents:
            self.write(address, data)
        stubs = {address: imported(name) for address, name in image.imports.items()}
        engine.hook_add(unicorn.UC_HOOK_CODE, lambda _, at, *__: stubs[at](), begin=_STUBS, end=_EXIT - 1)
        engine.mem_protect(self.symbols["_sstack_guard"], 0x1000, unicorn.UC_PROT_NONE)
        self.instructions = self._counter("add_block", unicorn.UC_HOOK_BLOCK, IMAGE, STACK_TOP)
        reads_and_writes = unicorn.UC_HOOK_MEM_READ | unicorn.UC_HOOK_MEM_WRITE
        self.cursor_accesses = self._counter("add_access", reads_and_writes, _NOW, self._now_low + 3)

        engine.reg_write(riscv.UC_RISCV_REG_MSTATUS, _FPU_ON)
        self[SP], self[RA] = STACK_TOP - 16, _EXIT
        self._next = self.symbols["__modinit__"]

    def _counter(self, hook, events, first, last):
        # Unicorn's Python interface takes no machine code for a hook, so this goes to its C library.
        total, handle = ctypes.c_int64(), ctypes.c_size_t()
        code = ctypes.c_void_p(_counting_hooks().get_function_address(hook))
        span = ctypes.c_uint64(first), ctypes.c_uint64(last)
        assert not uclib.uc_hook_add(
            self._engine._uch, ctypes.byref(handle), events, code, ctypes.byref(total), *span
        )
        return total

    def run(self):
        """Go on until the kernel returns, which gives True, or until an import calls `leave`."""
        start, self._next = self._next, None
        self._engine.emu_start(start, _EXIT)
        return self._next is None

    def leave(self, resume_at=None):
        """End `run` from inside an import. The next `run` starts at `resume_at`, or else after the call."""
        self._next = resume_at or self[RA]
        self._engine.emu_stop()

    def __getitem__(self, register):
        return self._engine.reg_read(_REGISTERS[register])

    def __setitem__(self, register, value):
        self._engine.reg_write(_REGISTERS[register], value)

    @property
    def now(self):
        return self.load(_NOW, "i")[0] << 32 | self.word(self._now_low)

    @now.setter
    def now(self, time):
        self.store(_NOW, "i", time >> 32)
        self.store(self._now_low, "I", time & 0xFFFF_FFFF)

    def arguments(self, codes):
        """Read a call's arguments, given as `struct` codes. Without an FPU a float travels as two words."""
        values, integer, floating = [], A0, _FA0
        for code in codes:
            if code == "d" and self.has_fpu:
                bits, floating = self[floating], floating + 1
            elif code in "qQd":
                bits, integer = self[integer] | self[integer + 1] << 32, integer + 2
            else:
                bits, integer = self[integer], integer + 1
            values += struct.unpack_from("<" + code, struct.pack("<Q", bits))
        return values

    def set_result(self, code, value):
        bits = struct.unpack("<Q", struct.pack("<d", value))[0] if code == "d" else value % 2**64
        if code == "d" and self.has_fpu:
            self[_FA0] = bits
        else:
            self[A1], self[A0] = divmod(bits, 2**32)

    def read(self, address, size):
        return self._memory[address - _MEMORY : address - _MEMORY + size]

    def write(self, address, data):
        self._memory[address - _MEMORY : address - _MEMORY + len(data)] = data

    def load(self, address, codes):
        return struct.unpack_from("<" + codes, self._memory, address - _MEMORY)

    def store(self, address, codes, *values):
        struct.pack_into("<" + codes, self._memory, address - _MEMORY, *values)

    def word(self, address):
        return self.load(address, "I")[0]

    def words(self, address):
        """Iterate over the words from `address` upwards."""
        return map(self.word, range(address, STACK_TOP, 4))

    def slice_at(self, address):
        """Give the bytes of the string whose start and length are stored at `address`."""
        return self.read(*self.load(address, "II"))

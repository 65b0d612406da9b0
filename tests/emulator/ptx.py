"""Translates a PTX module into C, builds it, and launches its kernels."""

import ctypes
import hashlib
import os
import re
import subprocess
import tempfile
import threading
from functools import cache
from pathlib import Path

import numpy as np

from tests.emulator.instructions import Instruction, identifier, raw, split_operands

_MACHINE = Path(__file__).with_name("machine.h").read_text()
_FUNCTION = re.compile(r"\.(entry|func)\s*(\([^)]*\))?\s*([\w$]+)\s*(\([^)]*\))?[^;{]*([;{])")
_DECLARATION = re.compile(r"\.[busf](\d+)\s+(?:\.ptr\s+(?:\.\w+\s+)*?\.align \d+\s+)?([\w$%]+)(?:\[(\d*)\])?")
_STATEMENT = re.compile(r"\s*([{}]|[\w$]+:|[^;]+;)")
_STACK_BYTES = 1 << 17
_one_launch_at_a_time = threading.Lock()
_stacks = np.empty(1024 * _STACK_BYTES, np.uint8)


class KernelFault(Exception):
    pass


def cache_folder():
    folder = Path(tempfile.gettempdir()) / f"gpu-reliability-emulator-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    assert folder.stat().st_uid == os.getuid(), f"{folder} belongs to another user"
    return folder


def shared_library(source, *options):
    """Build C source, unless it was built before, and return the library's path."""
    folder = cache_folder()
    path = folder / f"{hashlib.sha256(repr((source, options)).encode()).hexdigest()[:24]}.so"
    if not path.exists():
        partial = path.with_suffix(f".{os.getpid()}.{threading.get_ident()}")
        command = ["gcc", "-shared", "-fPIC", "-w", *options, "-xc", "-", "-o", partial, "-lm"]
        built = subprocess.run(command, input=source, text=True, capture_output=True)
        assert built.returncode == 0, built.stderr[:3000]
        partial.replace(path)
    return str(path)


def _size(declaration):
    bits, name, count = _DECLARATION.search(declaration).groups()
    return name, int(bits) // 8 * int(count or 1)


class _Translation:
    def __init__(self, ptx):
        self.kernels, self._shared_bytes, self._data = {}, 0, []
        self._globals, self._functions = [], []
        text = re.sub(r"//.*|^\s*\.(?:version|target|address_size|loc|file)\b.*", "", ptx, flags=re.MULTILINE)
        position = 0
        while match := _FUNCTION.search(text, position):
            self._module_variables(text[position : match.start()])
            position = self._function(match, text)
        checks = " || ".join(f"address - (u64){n} <= sizeof {n} - size" for n in self._data) or "0"
        data_check = f"static int is_module_data(u64 address, u64 size) {{ return {checks}; }}"
        self.source = "\n".join([_MACHINE, *self._globals, data_check, *self._functions])

    def _module_variables(self, text):
        for declaration in text.split(";"):
            if ".shared" in declaration:
                self._globals.append(self._shared(declaration))
            elif ".global" in declaration or ".const" in declaration:
                bits, name, count = _DECLARATION.search(declaration).groups()
                values = ", ".join(map(raw, split_operands(declaration.partition("=")[2].strip(" {}\n"))))
                self._data.append(identifier(name))
                self._globals.append(
                    f"static u{bits} {identifier(name)}[{count or 1}] "
                    f"__attribute__((aligned(16))) = {{{values}}};"
                )

    def _shared(self, declaration):
        name, size = _size(declaration)
        start, self._shared_bytes = self._shared_bytes, self._shared_bytes + -(-size // 16) * 16
        return f"enum {{ {identifier(name)} = {start} }};"

    def _function(self, match, text):
        kind, returned, name, listed, opening = match.groups()
        header = f"void {identifier(name)}(u8 **given)"
        self._globals.append(f"{header};")
        if opening == ";":
            return match.end()
        parameters = [
            _size(part)
            for group in (returned, listed)
            if group
            for part in split_operands(group[1:-1])
            if part
        ]
        if kind == "entry":
            self.kernels[name] = [size for _, size in parameters]
        lines = [f"{header} {{ u64 carry;"]
        lines += [f"u8 *{identifier(parameter)} = given[{n}];" for n, (parameter, _) in enumerate(parameters)]
        position, depth = match.end(), 1
        while depth:
            statement = _STATEMENT.match(text, position)
            position, depth = statement.end(), depth + {"{": 1, "}": -1}.get(statement[1], 0)
            lines.append(self._statement(" ".join(statement[1].rstrip(";").split())))
        self._functions.append("\n".join(lines))
        return position

    def _statement(self, text):
        if text in ("{", "}"):
            return text
        if text.endswith(":"):
            return f"{identifier(text[:-1])}:;"
        if text.startswith(".pragma"):
            return ""
        if text.startswith(".shared"):
            return self._shared(text)
        if text.startswith((".param", ".local")):
            name, size = _size(text)
            return f"u8 {identifier(name)}[{size}] __attribute__((aligned(16)));"
        if match := re.fullmatch(r"\.reg ?\.\w+ (.*)", text):
            names = []
            for name in split_operands(match[1]):
                family = re.fullmatch(r"(.*)<(\d+)>", name)
                names += [f"{family[1]}{n}" for n in range(int(family[2]))] if family else [name]
            return f"u64 {', '.join(map(identifier, names))};"
        if match := re.fullmatch(r"@(\S+) (.*)", text):
            return f"if ({raw(match[1])} & 1) {{ {Instruction(match[2]).to_c()} }}"
        return Instruction(text).to_c()


class Module:
    def __init__(self, ptx):
        translation = _Translation(ptx)
        self.kernels = translation.kernels
        options = (
            "-O1",
            "-ffp-contract=off",
            "-fwrapv",
            "-fno-strict-aliasing",
            "-fno-math-errno",
            "-Wl,-z,defs",
        )
        self._library = ctypes.CDLL(shared_library(translation.source, *options))
        self._library.launch.restype = ctypes.c_char_p

    def launch(self, name, grid, block, pointers, regions):
        """`pointers` is the address of a table of argument addresses; `regions` lists (start, end)."""
        if not (0 < grid < 2**31 and 0 < block <= 1024):
            raise KernelFault(f"invalid launch of {grid} blocks of {block} threads")
        allowed = np.array(regions, np.uint64)
        addresses = (pointers, allowed.ctypes.data, len(allowed), _stacks.ctypes.data)
        with _one_launch_at_a_time:
            kernel = self._library[identifier(name)]
            fault = self._library.launch(kernel, grid, block, *map(ctypes.c_void_p, addresses))
        if fault:
            raise KernelFault(fault.decode())

    def run(self, name, grid, block, *arguments):
        """Launch on NumPy arrays and NumPy scalars, whose sizes must be those that the kernel declares."""
        arrays = [a for a in arguments if isinstance(a, np.ndarray)]
        held = [np.array(np.uint64(a.ctypes.data) if isinstance(a, np.ndarray) else a) for a in arguments]
        if [value.nbytes for value in held] != self.kernels[name]:
            raise KernelFault(
                f"argument sizes {[value.nbytes for value in held]} are not {self.kernels[name]}"
            )
        table = np.array([value.ctypes.data for value in held], np.uint64)
        self.launch(
            name, grid, block, table.ctypes.data, [(a.ctypes.data, a.ctypes.data + a.nbytes) for a in arrays]
        )


load = cache(Module)

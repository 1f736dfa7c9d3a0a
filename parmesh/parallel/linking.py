"""Sharing the process with the program's own C libraries. Nothing here is collective."""

import ctypes
import mmap
import os
import struct
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType
from typing import Any

# Tags of an ELF file's dynamic section: its names, its symbols, and each table of relocations
# with the tag of that table's size.
_NAMES, _SYMBOLS, _RELOCATIONS = 5, 6, {7: 8, 23: 2}
# A relocation has a place, a kind, the index of a symbol and an addend.
_RELOCATION = "<QIIq"
_SYMBOL_BYTES = 24
# What `dladdr1` takes to return the dynamic linker's record of a library.
_LINK_MAP = 2

# This handle reaches every library that is loaded globally, the C library included.
process = ctypes.CDLL(None)


def import_apart(module: str, symbol: str) -> ModuleType:
    """Import a module whose C library defines `symbol`, even if another build of it is loaded.

    The dynamic linker would bind the module's calls to a build that the program loaded globally,
    whose integers or structures may differ. The usual binding is kept where there is no such
    build, since the other passes by what the user preloads, such as an allocator.
    """
    if module in sys.modules or not hasattr(process, symbol):
        return import_module(module)
    flags = sys.getdlopenflags()
    sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        return import_module(module)
    finally:
        sys.setdlopenflags(flags)


def address_of(function: Any) -> int:
    """Return the address of the code of a `ctypes` function."""
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def _pointer_at(address: int) -> ctypes.c_uint64:
    return ctypes.c_uint64.from_address(address)


def _call_table(function: Any) -> Iterator[tuple[str, int]]:
    """Yield each symbol that a function's library imports, and where it stores its address."""
    details, record = (ctypes.c_void_p * 4)(), ctypes.c_void_p()
    process.dladdr1(function, details, ctypes.byref(record), _LINK_MAP)
    if not record.value:
        return
    base, entry = _pointer_at(record.value).value, _pointer_at(record.value + 16).value
    section = {}
    while tag := _pointer_at(entry).value:
        section[tag] = _pointer_at(entry + 8).value
        entry += 16

    def start(tag: int) -> int:
        # On some processors the linker leaves these as offsets from the library's base.
        return section[tag] + base * (section[tag] < base)

    for tag in _RELOCATIONS.keys() & section.keys():
        table = ctypes.string_at(start(tag), section[_RELOCATIONS[tag]])
        for place, _, symbol, _ in struct.iter_unpack(_RELOCATION, table):
            name = ctypes.c_uint32.from_address(start(_SYMBOLS) + _SYMBOL_BYTES * symbol).value
            yield os.fsdecode(ctypes.string_at(start(_NAMES) + name)), base + place


def _is_writable(address: int) -> bool:
    with open("/proc/self/maps", errors="replace") as maps:
        for line in maps:
            span, rights = line.split()[:2]
            low, high = (int(end, 16) for end in span.split("-"))
            if low <= address < high:
                return "w" in rights
    return False


class Redirection:
    """Sends one library's calls of some functions to others, for the length of a block.

    No other library's calls change. It acts with the GNU C library on 64-bit little-endian
    processors; anywhere else it does nothing.
    """

    def __init__(self, function: Any, targets: Mapping[str, Any]) -> None:
        """Prepare to redirect the library that holds `function`.

        `targets` maps the name of each function to replace to the `ctypes` function to call
        instead.
        """
        supported = (
            hasattr(process, "dladdr1")
            and (sys.byteorder, ctypes.sizeof(ctypes.c_void_p)) == ("little", 8)
            and os.path.exists("/proc/self/maps")
        )
        self._places = [
            (place, _is_writable(place), address_of(targets[name]))
            for name, place in (_call_table(function) if supported else ())
            if name in targets
        ]

    @contextmanager
    def applied(self) -> Iterator[None]:
        """Redirect the calls during the block."""
        before = [_pointer_at(place).value for place, _, _ in self._places]
        try:
            for place, writable, target in self._places:
                _overwrite(place, writable, target)
            yield
        finally:
            for (place, writable, _), original in zip(self._places, before, strict=True):
                _overwrite(place, writable, original)


def _overwrite(place: int, writable: bool, value: int) -> None:
    page = ctypes.c_void_p(place - place % mmap.PAGESIZE), ctypes.c_size_t(mmap.PAGESIZE)
    if writable:
        _pointer_at(place).value = value
    elif process.mprotect(*page, mmap.PROT_READ | mmap.PROT_WRITE) == 0:
        _pointer_at(place).value = value
        process.mprotect(*page, mmap.PROT_READ)

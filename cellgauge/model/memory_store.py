"""A pack's memory as a file: JSON, or the bytes that the C header reads and writes."""

import json
import os
import re
import struct
from dataclasses import asdict, astuple, fields
from pathlib import Path

from cellgauge import outputs
from cellgauge.errors import CellgaugeError
from cellgauge.files import set_aside, write_bytes
from cellgauge.model.memory import PackMemory, memory_of

MEMORY_VERSION = 1
MEMORY_MARK = int.from_bytes(b"CGPM", "little")
_FORMAT = "cellgauge-pack"
_BODY, _CHECKSUM = struct.Struct(f"<II{len(fields(PackMemory))}f"), struct.Struct("<I")
FNV_START, FNV_PRIME = 2166136261, 16777619
_MOST_BYTES = 1 << 16
_DAMAGE = (ValueError, KeyError, TypeError, OverflowError, RecursionError)
is_memory = outputs.marked(rb'\ACGPM|"%s"' % _FORMAT.encode())


class _NewerVersionError(CellgaugeError):
    """It is whole, and must not be replaced."""


def _fnv(content: bytes) -> bytes:
    """FNV-1a, which a microcontroller computes in three lines."""
    state = FNV_START
    for byte in content:
        state = (state ^ byte) * FNV_PRIME % 2**32
    return _CHECKSUM.pack(state)


def _check_version(version: int) -> None:
    if version > MEMORY_VERSION:
        raise _NewerVersionError(f"format version {version} is newer than this cellgauge reads. Upgrade cellgauge.")


def _decoded(content: bytes) -> PackMemory:
    if content[:4] == MEMORY_MARK.to_bytes(4, "little"):
        _check_version(int.from_bytes(content[4:8], "little"))
        if content[_BODY.size : _BODY.size + _CHECKSUM.size] != _fnv(content[: _BODY.size]):
            raise ValueError("its checksum does not match")
        return memory_of(_BODY.unpack_from(content)[2:])
    stored = json.loads(content)
    if stored["format"] != _FORMAT:
        raise ValueError("it is another kind of file")
    _check_version(stored["version"])
    return PackMemory(**stored["memory"])


def load_memory(path: str | os.PathLike[str]) -> PackMemory:
    """Read a pack's memory, as `save_memory`, `score --remember` or the C header wrote it."""
    try:
        with Path(path).open("rb") as file:
            return _decoded(file.read(_MOST_BYTES))
    except CellgaugeError as error:
        raise CellgaugeError(f"{path}: {error}") from None
    except OSError as error:
        raise CellgaugeError(f"{path}: {error.strerror or error}.") from None
    except _DAMAGE as error:
        raise CellgaugeError(f"{path}: not a pack memory, or a damaged one ({error}).") from None


def is_damaged_memory(path: Path) -> bool:
    """What a power cut leaves of one: a file that is cut off, blank or garbled. Another's text or JSON is not."""
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES + 1)
        _decoded(content)
    except (OSError, _NewerVersionError):
        return False
    except _DAMAGE:
        pass
    else:
        return False
    if len(content) > _MOST_BYTES or not (text := content.strip(b"\0\xff \t\r\n")) or is_memory(path):
        return len(content) <= _MOST_BYTES
    if path.suffix.lower() == ".bin":
        return b"CGPM".startswith(text)
    try:
        json.loads(content)
    except (ValueError, RecursionError):
        return text.startswith(b"{") or bool(re.search(rb"[\0-\x08\x0e-\x1f]", content))
    return False


def json_bytes(memory: PackMemory) -> bytes:
    stored = {"format": _FORMAT, "version": MEMORY_VERSION, "memory": asdict(memory)}
    return json.dumps(stored, indent=1).encode() + b"\n"


def save_memory(memory: PackMemory, path: str | os.PathLike[str]) -> None:
    """Write JSON, or the C header's bytes if the name ends in `.bin`. It replaces nothing but a pack memory.

    A damaged one is kept beside it, with `.damaged` added to its name.
    """
    path, body = Path(path), _BODY.pack(MEMORY_MARK, MEMORY_VERSION, *astuple(memory))
    if is_damaged_memory(path):
        set_aside(path)
    elif path.exists():
        load_memory(path)
    write_bytes(path, body + _fnv(body) if path.suffix.lower() == ".bin" else json_bytes(memory), sync=True)

"""A pack's memory as a file: JSON, or the bytes that the C header reads and writes."""

import json
import os
import struct
from dataclasses import asdict, astuple, fields
from pathlib import Path

from cellgauge import outputs
from cellgauge.errors import CellgaugeError
from cellgauge.files import write_bytes
from cellgauge.model.memory import PackMemory, memory_of

MEMORY_VERSION = 1
MEMORY_MARK = int.from_bytes(b"CGPM", "little")
_FORMAT = "cellgauge-pack"
_BODY, _CHECKSUM = struct.Struct(f"<II{len(fields(PackMemory))}f"), struct.Struct("<I")
FNV_START, FNV_PRIME = 2166136261, 16777619
_MOST_BYTES = 1 << 16
is_memory = outputs.marked(rb'\ACGPM|"%s"' % _FORMAT.encode())


def _fnv(content: bytes) -> bytes:
    """FNV-1a, which a microcontroller computes in three lines."""
    state = FNV_START
    for byte in content:
        state = (state ^ byte) * FNV_PRIME % 2**32
    return _CHECKSUM.pack(state)


def _check_version(version: int) -> None:
    if version > MEMORY_VERSION:
        raise CellgaugeError(f"format version {version} is newer than this cellgauge reads. Upgrade cellgauge.")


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
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
        raise CellgaugeError(f"{path}: not a pack memory, or a damaged one ({error}).") from None


def save_memory(memory: PackMemory, path: str | os.PathLike[str]) -> None:
    """Write JSON, or the C header's bytes if the name ends in `.bin`. It replaces nothing but a pack memory."""
    path = Path(path)
    if path.exists():
        load_memory(path)
    if path.suffix.lower() == ".bin":
        body = _BODY.pack(MEMORY_MARK, MEMORY_VERSION, *astuple(memory))
        write_bytes(path, body + _fnv(body))
    else:
        stored = {"format": _FORMAT, "version": MEMORY_VERSION, "memory": asdict(memory)}
        write_bytes(path, json.dumps(stored, indent=1).encode() + b"\n")

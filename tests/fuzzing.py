"""Mutate and cut valid files of every kind. Each result must give sound logs or a deliberate error.

    NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=$(mktemp -d) python -m tests.fuzzing ROUNDS [SEED]

Numba needs a separate cache here, because it does not tell kernels with bounds checks from those without.
"""

import gzip
import io
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from contextlib import suppress
from pathlib import Path

import numba
import numpy as np

from cellgauge import CellgaugeError, read_logs
from tests import native_logs
from tests.data import test_shapes as tables
from tests.native_logs import battery_status, sys_status
from tests.support import REAL_FILES

_SNIPPETS = (b",", b";", b'"', b"\n", b"\r", b":", b"-")
_SNIPPETS += (b"e9", b"nan", b"inf", b"\0", b"\xff" * 4, b"\xa3\x95", b"\xfd", b"{")
_HANG_S = 20  # A small file that takes longer than this to read counts as a hang.


def _zipped(content):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("pack/flight.csv", content)
    return packed.getvalue()


def valid_files():
    """Yield the name and the bytes of a small, valid file of each kind."""
    log = tables.LOG.select(slice(20, 100))
    time_us, voltage_v, current_a = 1e6 * log.time_s, log.voltage_v, log.current_a
    battery = {
        "TimeUS": time_us.repeat(2),
        "Inst": np.arange(160) % 2,
        "Volt": voltage_v.repeat(2),
        "Curr": np.r_[current_a, current_a],
    }
    more = {"BCL": {"TimeUS": time_us, "V1": 4000, "V2": 4001}, "GPS": {"TimeUS": time_us, "Status": 3, "Spd": 2}}
    readings = list(zip(log.time_s, 6 * voltage_v, 50 * current_a, strict=True))
    messages = [
        (t, 1, 1, it) for t, v, a in readings for it in (sys_status(v, a), battery_status(v, a, slots=14, used_ah=t))
    ]
    yield "tlog", native_logs.tlog(log, second_battery=True)
    yield "large pack's tlog", native_logs.stamped(messages)
    yield "ulog", native_logs.ulog(log)
    yield "blackbox", native_logs.blackbox(time_us, 100 * voltage_v, 100 * current_a)
    yield (
        "dataflash",
        native_logs.dataflash({"BATT_CAPACITY": 2200, "MOT_BAT_VOLT_MAX": 16.8}, {"BAT": battery, **more}),
    )
    yield "dataflash text", native_logs.dataflash_text(log, batteries=2)
    texts = tables.SHAPES | {name: tables.pd.DataFrame(it).to_csv(index=False) for name, it in tables.COLUMNS.items()}
    for name, text in texts.items():
        yield name, (text[:1500] + text[-1500:] if len(text) > 3000 else text).encode()
    yield "utf-16", tables.PLAIN[:2000].encode("utf-16")
    yield "gzip", gzip.compress(tables.PLAIN[:2000].encode())
    yield "zip", _zipped(tables.PLAIN[:2000])
    for pattern in ("logs/blackbox/*", "logs/tlog/*", "logs/ardupilot/*", "cases/real/*", "cases/autopilots/*.bbl"):
        yield from ((path.name, path.read_bytes()[:60_000]) for path in sorted(REAL_FILES.glob(pattern)))


def mutated(content, rng):
    """Return `content` with a few stretches replaced, and sometimes with its end cut off."""
    content = bytearray(content)
    for _ in range(rng.choice((1, 1, 2, 4, 16))):
        # The start is changed more often, because it holds the header, where the most can go wrong.
        at = int(len(content) * rng.random() ** rng.choice((1, 4)))
        size = int(rng.choice((0, 1, 1, 2, 8, 200)))
        start = int(rng.integers(len(content) + 1))
        choices = (rng.bytes(size), b"", _SNIPPETS[rng.integers(len(_SNIPPETS))], content[start : start + 100])
        content[at : at + size] = choices[rng.integers(len(choices))]
    return bytes(content[: rng.integers(len(content) + 1)] if rng.random() < 0.3 else content)


def fault_of(path):
    """Read a file, and describe what went wrong. Return None for sound logs or a deliberate error."""
    started_s = time.monotonic()
    try:
        for log in read_logs(path):
            assert np.isfinite([log.time_s, log.voltage_v, log.current_a]).all() and (np.diff(log.time_s) >= 0).all()
    except CellgaugeError as error:
        # An error with a cause hides a crash, unless the cause is zipfile or gzip reporting the damage.
        if error.__cause__ and not traceback.extract_tb(error.__cause__.__traceback__)[-1].filename.endswith(
            ("zipfile.py", "zipfile/__init__.py", "gzip.py")
        ):
            return "".join(traceback.format_exception(error.__cause__, limit=-2))
    except AssertionError:
        return "a log with missing values, or out of order"
    return "it nearly hangs" if time.monotonic() - started_s > _HANG_S else None


def main(rounds, seed=0):
    """Try at least `rounds` mutations of each file, and print each kind of fault. Return whether there was any."""
    assert numba.config.BOUNDSCHECK, __doc__
    warnings.simplefilter("error")
    rng = np.random.default_rng(seed)
    faults = {}
    tried = 0
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log")
        for name, content in valid_files():
            # The first file of a kind compiles its reader, which must not be timed as a hang.
            path.write_bytes(content)
            with suppress(CellgaugeError):
                list(read_logs(path))
            for number in range(rounds * (1 if content.isascii() else 3)):
                path.write_bytes(mutated(content, rng))
                tried += 1
                if fault := fault_of(path):
                    faults.setdefault(fault.rpartition(":")[0] or fault, f"{name}, round {number}: {fault}")
    print(*faults.values(), f"{tried} files, {len(faults)} kinds of fault", sep="\n")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))

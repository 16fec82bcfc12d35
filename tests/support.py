"""What tests share: paths, reasons to skip, and small helpers."""

import importlib.util
import json
import os
import pickle
import re
import shutil
import socket
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cellgauge

ROOT = Path(__file__).parent.parent
FIXTURES = ROOT / "tests" / "fixtures"
# This folder holds autopilots' logs and other real files that are not published. Without it, the path leads nowhere.
REAL_FILES = Path(os.environ.get("CELLGAUGE_REAL_FILES") or ROOT / "no real files").absolute()


def _needs(is_present, what):
    """Skip a test if a tool is missing. CI installs every tool, so there the test must fail instead."""
    return pytest.mark.skipif(not is_present and not os.environ.get("CI"), reason=f"needs {what}")


def _needs_tool(is_present, what):
    """Mark a test that needs more than Python and gcc. `make test-tools` runs these, and conftest.py skips them."""
    return pytest.mark.tools(skip=_needs(is_present, what))


# CI cannot install these files, so their tests skip there too. If the variable names a wrong folder, the tests fail.
needs_real_files = pytest.mark.skipif(
    not os.environ.get("CELLGAUGE_REAL_FILES"), reason="needs the folder of real files in CELLGAUGE_REAL_FILES"
)
needs_cc = _needs(shutil.which("cc"), "a C compiler")
needs_dask = _needs(importlib.util.find_spec("distributed"), "the dask extra")
needs_cxx = _needs_tool(shutil.which("c++"), "a C++ compiler")
needs_clang = _needs_tool(shutil.which("clang"), "clang")
needs_cmake = _needs_tool(shutil.which("cmake"), "CMake")
needs_arm = _needs_tool(
    shutil.which("arm-none-eabi-gcc") and shutil.which("qemu-system-arm"), "gcc-arm-none-eabi and QEMU"
)
needs_lua = _needs_tool(
    os.environ.get("CELLGAUGE_LUA_SOURCE") and shutil.which("qemu-system-arm"),
    "QEMU, and Lua 5.3's source in CELLGAUGE_LUA_SOURCE",
)
needs_chromium = _needs_tool(shutil.which("chromium"), "chromium")
needs_firefox = _needs_tool(
    shutil.which("firefox-esr") and importlib.util.find_spec("websockets"), "firefox-esr and websockets"
)


def _plain_channels(log):
    return {name: values for name, values in log.channels().items() if values.ndim == 1}


def frame(log):
    return pd.DataFrame(_plain_channels(log))


@lru_cache(maxsize=64)
def _csv_of(pickled_channels):
    """Return the bytes of a CSV file. Many tests write the same log, and printing its numbers is slow."""
    return pd.DataFrame(pickle.loads(pickled_channels)).to_csv(index=False).encode()


def write_log(log, path):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(_csv_of(pickle.dumps(_plain_channels(log))))
    return Path(path)


def write_dated(log, path, start="2026-05-01 10:00", spelling="%Y-%m-%d %H:%M:%S.%f", **columns):
    """With a column of dates in place of its own clock."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    dates = (pd.Timestamp(start) + pd.to_timedelta(log.time_s, "s")).strftime(spelling)
    table = {"datetime": dates, "voltage_v": log.voltage_v.round(3), "current_a": log.current_a.round(3)}
    pd.DataFrame(table | columns).to_csv(path, index=False)
    return Path(path)


def report_blocks(path, kind):
    """Return the content of each block of data of this kind in a report."""
    pattern = rf'<script type="application/json" class="{kind}">(.*?)</script>'
    return list(map(json.loads, re.findall(pattern, Path(path).read_text("utf-8"))))


def errors(scores, log, soc, after_s=30):
    """In points, after the warm-up."""
    judged = scores.time_s >= log.time_s[0] + after_s
    return 100 * (scores.soc - np.interp(scores.time_s, log.time_s, soc))[judged]


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def circuit_sweeps(cells=4, levels=range(5, 100, 10), frequency_hz=None, seed=0):
    """Exact spectra of simulated cells, each behind its own lead resistance."""
    rng, sweeps = np.random.default_rng(seed), []
    frequency_hz = np.geomspace(0.05, 2000, 20) if frequency_hz is None else frequency_hz
    for cell in range(cells):
        pack, lead_ohm = cellgauge.Pack(cells=1, resistance_scale=rng.uniform(0.98, 1.02)), rng.uniform(0, 0.02)
        for level in levels:
            impedance = (
                pack.impedance_ohm(frequency_hz, level / 100) + lead_ohm + 2e-6 * rng.normal(size=len(frequency_hz))
            )
            sweeps.append(cellgauge.Sweep(f"c{cell}_{level}", frequency_hz, impedance, level / 100, f"c{cell}"))
    return sweeps


def sweep_frame(sweeps):
    return pd.concat(
        pd.DataFrame(
            {
                "sweep": sweep.name,
                "frequency_hz": sweep.frequency_hz,
                "z_real_ohm": sweep.impedance_ohm.real,
                "z_imag_ohm": sweep.impedance_ohm.imag,
                "soc": sweep.soc,
                "cell": sweep.cell,
            }
        )
        for sweep in sweeps
    )


def collapse(share=0.7, seed=0, rate_hz=2, hover_c=4.5, **pack):
    """A flight to the cut-off, on a pack whose weakest cell holds `share`. Only the pack's voltage is logged."""
    weak = cellgauge.Pack(cell_shares=(1, 1, share, 1), diffusion_s=20, heating_k_per_w=3, **pack)
    log = cellgauge.simulate_flight(weak, rate_hz=rate_hz, final_soc=-0.1, hover_c=hover_c, cutoff_v=3.3, seed=seed).log
    return replace(log, cell_voltages_v=None, discharged_ah=None)


def cutoff_s(log, cell_v=3.3):
    return log.time_s[np.argmax(log.voltage_v <= 4 * cell_v)]


def delivered_ah(log):
    return float(np.interp(cutoff_s(log), log.time_s, log.counted_ah()))


def lead_s(scores, end_s, landing_s=60):
    """How long before `end_s` the alarm first came."""
    return end_s - scores.time_s[np.argmax(scores.safe_s < landing_s)]


def joined(flown, pause_s):
    """Simulated logs one after the other, as one log with its true SoC."""
    starts_s = np.cumsum([0, *(log.duration_s + pause_s for log, _ in flown[:-1])])
    time_s = np.concatenate([log.time_s + start_s for (log, _), start_s in zip(flown, starts_s, strict=True)])
    channels = (
        np.concatenate([getattr(log, name) for log, _ in flown]) for name in ("voltage_v", "current_a", "temperature_c")
    )
    return cellgauge.Log(time_s, *channels), np.concatenate([soc for _, soc in flown])

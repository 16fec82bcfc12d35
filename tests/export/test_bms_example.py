"""The example of a battery-management system, through three months of a simulated, fading pack.

The `dronecan` package decodes its CAN frames, and the simulator gives the truth.
"""

import runpy
import shutil
import subprocess
from pathlib import Path

import dronecan
import numpy as np
import pandas as pd
import pytest
from dronecan.transport import Frame, Transfer

from cellgauge import chemistry_model, to_c_header
from cellgauge.data.chemistry import CHEMISTRIES, CURVE_SOC
from cellgauge.export.small_replay import trace_small
from cellgauge.export.verify import SANITIZERS, STRICT
from tests.support import ROOT, needs_cc
from tests.test_docs import examples, run_in_shell

pytestmark = needs_cc
EXAMPLE = ROOT / "examples/bms"
SIMULATION = runpy.run_path(str(EXAMPLE / "simulate.py"))
CELLS, CAPACITY_AH, STEP_S, DAY_S = (SIMULATION[name] for name in ("CELLS", "CAPACITY_AH", "STEP_S", "DAY_S"))
INFO = dronecan.uavcan.equipment.power.BatteryInfo
FIELDS = [field.name for field in INFO.fields if field.name != "model_name"]
SLOT_BYTES = 4096
NO_TIME = 65535


def build(folder, small=True, flags=()):
    model = chemistry_model("nmc", cells=CELLS, capacity_ah=CAPACITY_AH)
    (folder / "gauge.h").write_text(to_c_header(model, small=small, fixed_pack=True))
    sources = sorted(EXAMPLE.glob("*.c"))
    subprocess.run(["cc", "-std=c99", "-O1", *STRICT, *flags, "-I.", *sources, "-lm"], cwd=folder, check=True)
    return folder / "a.out"


def run(program, flash, samples):
    """Return a row for each report, with BatteryInfo's fields and the registers by their codes; and the saves."""
    text = SIMULATION["as_text"](samples)
    printed = subprocess.run([program, flash, "900"], input=text, capture_output=True, text=True, check=True).stdout
    rows, frames, saves = [], [], []
    for time_s, kind, *words in map(str.split, printed.splitlines()):
        if kind == "save":
            saves.append(int(words[0]))
        elif kind == "can":
            identifier, data = words[0].split("#")
            frames.append(Frame(int(identifier, 16), bytes.fromhex(data)))
        else:
            transfer = Transfer()
            transfer.from_frames(frames)  # This checks the tail bytes and the CRC.
            frames = []
            message = {name: getattr(transfer.payload, name) for name in FIELDS}
            message |= {"name": transfer.payload.model_name.decode(), "node": transfer.source_node_id}
            registers = {int(word[:2], 16): int(word[3:]) for word in words}
            rows.append({"sample": int(time_s) // STEP_S, **message, **registers})
    return pd.DataFrame(rows).set_index("sample"), saves


@pytest.fixture(scope="module")
def life():
    return SIMULATION["robot_life"](91)


@pytest.fixture(scope="module")
def samples(life):
    return SIMULATION["pack_samples"](life)


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    return build(tmp_path_factory.mktemp("bms"), flags=SANITIZERS)


@pytest.fixture(scope="module")
def months(program, samples):
    return run(program, program.with_name("flash.bin"), samples)


@pytest.fixture(scope="module")
def said(months):
    """The reports after the first week."""
    return months[0].loc[7 * DAY_S // STEP_S :]


def test_the_frames_carry_the_readings(said, samples):
    _, voltage_v, current_a, temperature_c = samples[said.index].T
    assert (set(said["name"]), set(said["node"])) == ({"cellgauge example"}, {42})
    np.testing.assert_allclose(said["voltage"], voltage_v, rtol=5e-4)  # Half precision has eleven bits.
    np.testing.assert_allclose(said["current"], current_a, rtol=5e-4, atol=1e-4)
    np.testing.assert_allclose(said["temperature"], temperature_c + 273.15, rtol=5e-4)


def test_the_registers_carry_the_readings_with_a_charge_as_positive(said, samples):
    _, voltage_v, current_a, _ = samples[said.index].T
    np.testing.assert_allclose(said[0x09], 1000 * voltage_v, atol=0.6)
    np.testing.assert_allclose(said[0x0A].to_numpy().astype(np.int16), -1000 * current_a, atol=0.6)
    assert set(said[0x08]) <= {2981, 2982} and set(said[0x18]) == {10_000}


def test_the_health_follows_the_fade(said, life):
    """No shift runs to the cut-off, so the health lags behind this fast fade by up to four points."""
    soh = life.soh[said.index]
    assert life.log.duration_s > 85 * DAY_S and soh[-1] < 0.82
    np.testing.assert_allclose(said["state_of_health_pct"], 100 * soh, atol=5)
    np.testing.assert_allclose(said[0x4F], 100 * soh, atol=5)
    np.testing.assert_allclose(said[0x10], 1000 * CAPACITY_AH * soh, atol=500)


def test_sleep_costs_the_health_nothing(said, life):
    samples, awake = trace_small(chemistry_model("nmc", cells=1, capacity_ah=1.0), life.log, fixed_pack=True)
    awake_soh = awake["soh"][np.searchsorted(samples, said.index)]
    np.testing.assert_allclose(said[0x10] / (1000 * CAPACITY_AH), awake_soh, atol=0.01)


def test_the_charge_is_right_and_within_its_stated_error(said, life):
    soc = life.soc[said.index]
    errors = said["state_of_charge_pct"] - 100 * soc
    assert np.sqrt(np.mean(errors**2)) < 2 and (said[0x0D] == said["state_of_charge_pct"]).all()
    assert np.mean(abs(errors) <= said[0x0C]) > 0.9
    np.testing.assert_allclose(said[0x0F], 1000 * CAPACITY_AH * soc * life.soh[said.index], atol=500)
    np.testing.assert_allclose(said[0x0E], 100 * soc * life.soh[said.index], atol=5)


def test_the_energy_is_that_of_the_cells_curve(said, life):
    grid = np.linspace(0, 1, 1001)
    energy_v = np.cumsum(np.interp(grid, CURVE_SOC, CHEMISTRIES["nmc"].curve_v)) / len(grid)
    pack_ah = CELLS * CAPACITY_AH * life.soh[said.index]
    np.testing.assert_allclose(said["full_charge_capacity_wh"], pack_ah * energy_v[-1], rtol=0.07)
    remaining_wh = pack_ah * np.interp(life.soc[said.index], grid, energy_v)
    np.testing.assert_allclose(said["remaining_capacity_wh"], remaining_wh, atol=8)  # That is 5 % of a new pack's.


def test_the_cycle_count_is_the_charge_drawn(said, life):
    drawn = np.cumsum(np.maximum(-np.diff(life.soc, prepend=1), 0) * life.soh)
    assert drawn[-1] > 35
    np.testing.assert_allclose(said[0x17], drawn[said.index] - 0.5, rtol=0.03, atol=0.5)


def test_a_charge_is_flagged_with_its_time_to_full(said, life):
    current_c = life.log.current_a
    is_charging = (current_c[said.index] < -0.02) & (current_c[said.index - 6] < -0.02)
    charging, others = said[is_charging], said[current_c[said.index] > -0.002]
    ends = np.flatnonzero(life.is_full)
    left_s = STEP_S * (ends[np.searchsorted(ends, charging.index)] - charging.index)
    assert (charging["status_flags"] == INFO().STATUS_FLAG_CHARGING).all() and not (charging[0x16] & 0x40).any()
    assert np.median(abs(3600 * charging["hours_to_full_charge"] - left_s)) < 300
    assert np.median(abs(60 * charging[0x13] - left_s)) < 300
    assert np.mean((others["hours_to_full_charge"] == 0) & (others[0x13] == NO_TIME)) > 0.99


def test_a_load_is_flagged_with_its_time_to_empty(said, life):
    loaded = said[life.log.current_a[said.index] > 0.05]
    left_minutes = 60 * (life.soc * life.soh / life.log.current_a)[loaded.index]
    assert (loaded["status_flags"] == INFO().STATUS_FLAG_IN_USE).all()
    assert np.median(abs(loaded[0x11] / left_minutes - 1)) < 0.05
    assert (loaded[0x2F] > loaded["average_power_10sec"]).all()  # No load of this life reaches the cut-off.


def test_the_board_mostly_sleeps_and_spares_its_flash(months, life):
    reports, saves = months
    assert 900 * len(reports) < 0.3 * life.log.duration_s
    assert 91 < len(saves) < 2 * 91 and (np.diff(saves) != 0).all()


@pytest.fixture(scope="module")
def interrupted(program, samples, life):
    """The flash after two months, when a shift has ended and the board sleeps; and the index of the next sample."""
    is_loaded = life.log.current_a > 0.05
    ends = np.flatnonzero(is_loaded[:-1] & ~is_loaded[1:])
    stop = ends[ends > 60 * DAY_S // STEP_S][0] + 3600 // STEP_S
    flash = program.with_name("interrupted.bin")
    _, saves = run(program, flash, samples[:stop])
    return flash, stop, saves[-1]


def assert_goes_on(program, samples, life, start):
    """Run a day from the flash in the test's folder. A new gauge would give a health near 97 % and no cycles."""
    reports, _ = run(program, "flash.bin", samples[start : start + DAY_S // STEP_S])
    assert life.soh[start] < 0.88 and reports[0x17].min() > 20
    np.testing.assert_allclose(reports["state_of_health_pct"], 100 * life.soh[reports.index], atol=4)
    np.testing.assert_allclose(reports["state_of_charge_pct"], 100 * life.soc[reports.index], atol=6)


def test_a_charge_while_the_processor_is_off_erases_nothing(program, samples, life, interrupted):
    flash, stop, _ = interrupted
    shutil.copy(flash, "flash.bin")
    assert_goes_on(program, samples, life, stop + np.argmax(life.is_full[stop:]) + 3600 // STEP_S)


def test_a_write_that_was_cut_short_falls_back_on_the_save_before(program, samples, life, interrupted):
    flash, stop, newest_slot = interrupted
    content = bytearray(flash.read_bytes())
    content[newest_slot * SLOT_BYTES + 500 : (newest_slot + 1) * SLOT_BYTES] = b"\xff" * (SLOT_BYTES - 500)
    Path("flash.bin").write_bytes(content)
    assert_goes_on(program, samples, life, stop)


def test_an_update_to_the_full_build_keeps_what_was_learned(samples, life, interrupted, tmp_path):
    flash, stop, _ = interrupted
    shutil.copy(flash, "flash.bin")
    assert_goes_on(build(tmp_path, small=False), samples, life, stop)


def test_the_commands_of_its_readme_run():
    Path("examples").symlink_to(ROOT / "examples")
    run_in_shell("set -o pipefail\n{\n" + examples(EXAMPLE / "README.md")[0][1] + "} > printed.txt")
    assert Path("printed.txt").read_text().count(" can 1804442A#") > 100

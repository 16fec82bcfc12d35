"""The script in a 32-bit Lua on an emulated Cortex-M4F, against stand-ins for the autopilot."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import cellgauge
from cellgauge.export.ardupilot.emulation import run_script
from cellgauge.export.ardupilot.verification import compare, verify_script, write_card
from tests.export.ardupilot.scripts import COPTER, LIPO, SCRIPTED, resting, said
from tests.support import FIXTURES, REAL_FILES, collapse, cutoff_s, needs_lua, needs_real_files, write_log

pytestmark = needs_lua


@needs_real_files
@pytest.mark.parametrize("name", ["lipo", "v3/warned"])
def test_a_real_collapse_agrees_with_score_within_the_autopilots_limits(name):
    model = LIPO if name == "lipo" else cellgauge.load_model(FIXTURES / name)
    log = cellgauge.read_log(REAL_FILES / "bench/data/packs/amovfly/pack020_20241129-1645_R.parquet")
    found = verify_script(model.for_pack(cells=4, capacity_ah=3.5), log)
    print(found)
    assert found.agrees and found.rows > 0.95 * log.duration_s and found.temperature_difference_k < 0.1
    assert found.worst_instructions < 9500 and found.heap_limit_bytes == 0.75 * 200 * 1024


@pytest.mark.parametrize("case", ["anfis", "thermometer", "no current"])
def test_verify_takes_any_model_and_log(cli, flight, case):
    log = replace(
        flight[0].select(slice(700)), temperature_c=flight[0].temperature_c[:700] if case == "anfis" else None
    )
    source = {"anfis": FIXTURES / "v1/anfis", "thermometer": FIXTURES / "v4/thermometer"}.get(case, "lipo")
    path = write_log(replace(log, current_a=np.full(700, np.nan)) if case == "no current" else log, "log.csv")
    status, out, _ = cli("verify", source, path, "--cells", 4, "--capacity-ah", 2.2, "--target", "ardupilot", "--json")
    assert status == 0 and json.loads(out)["rows"] > 55, out


def test_a_flight_far_colder_than_the_training_logs_agrees(model):
    log = cellgauge.simulate_flight(cellgauge.Pack(temperature_c=-15), hover_c=2).log.select(slice(400))
    assert verify_script(model, log).agrees


def test_a_fixed_pack_is_not_taken_for_another_when_its_voltage_jumps():
    log = resting(15.0, seconds=40)
    log = replace(log, voltage_v=np.where(log.time_s < 20, 15.0, 16.7))
    assert cellgauge.score(LIPO, log).soc[-1] > cellgauge.score(LIPO, log, fixed_pack=True).soc[-1] + 0.1
    assert verify_script(LIPO, log, fixed_pack=True).agrees


def test_a_script_of_another_model_does_not_agree(card, model, flight):
    log = flight[0].select(slice(200))
    assert not compare(model, log, run_script(card, log, {})).agrees


def test_it_warns_drives_the_monitor_and_remembers_across_a_power_cut(card):
    """The autopilot's 32-bit clock overflows during the flight, and the log ends in the air."""
    log = collapse(0.6, rate_hz=10, hover_c=10)
    parameters = COPTER | SCRIPTED | {"CG_PACK": 7, "BATT2_FS_LOW_ACT": 2}
    away = {"is_armed": log.time_s > 9.5, "distance_m": np.full(len(log), 300.0), "boot_ms": 2**31 - 50_000}
    run = run_script(card, log, parameters, **away)
    time_s, left_mah = run.monitor[:, 0], 1000 - run.monitor[:, 2]
    low_s, critical_s = time_s[np.argmax(left_mah < 300)], time_s[np.argmax(left_mah < 100)]
    told_s = next(time_s for time_s, severity, text in run.texts if "LAND" in text and severity == 2)
    assert run.error is None and set(run.monitor[:, 1]) == {1} and run.logged[-1, 8] == pytest.approx(60 + 300 / 10)
    assert 20 < low_s == told_s < cutoff_s(log) - 45 and low_s < critical_s < cutoff_s(log) + 2

    memory = cellgauge.load_memory("APM/cellgauge_pack7.bin")
    assert memory.flights == 1 and memory.usable_ah == pytest.approx(
        cellgauge.score(LIPO, log).memory.usable_ah, rel=0.05
    )
    assert {path for _, path in run.writes} == {"APM/cellgauge_pack7.bin"}
    assert sum(time_s >= told_s for time_s, _ in run.writes) <= 5 < run.logged[-1, 0] - told_s
    weak = f"weak pack, gives {1000 * memory.usable_ah:.0f} mAh"
    assert weak in said(card, resting(16.8), parameters)  # on the ground, this also brings the second file up to date
    Path("APM/cellgauge_pack7.bin").write_bytes(b"CGPM")
    assert weak in said(card, resting(16.8), parameters)
    assert "weak" not in said(card, resting(16.8), parameters | {"CG_PACK": 8})


def test_a_long_landing_time_shows_the_warning_on_the_ground(card):
    log = resting(16.8)
    armed, disarmed = (said(card, log, {"CG_LAND_S": 3000}, is_armed=log.time_s > it) for it in (8, 99))
    assert "LAND" in armed and "LAND" not in disarmed


@pytest.mark.parametrize(("monitor", "is_a_pack"), [(8, False), (4, False), (7, True), (16, True)])
def test_only_an_smbus_batterys_serial_number_names_a_pack(card, monitor, is_a_pack):
    told = said(card, resting(16.8, 3), COPTER | {"BATT_MONITOR": monitor, "BATT_SERIAL_NUM": 12})
    assert (", pack 12" in told, "set CG_PACK" in told) == (is_a_pack, not is_a_pack)


def test_a_sound_flight_is_written_once_a_minute_and_at_once_after_the_landing(card):
    log = cellgauge.simulate_flight(hover_c=10, final_soc=0.5).log
    landed_s = log.time_s[-1] - 8
    run = run_script(card, log, COPTER | {"CG_PACK": 7}, is_armed=(log.time_s > 8) & (log.time_s < landed_s))
    in_flight_s = [time_s for time_s, _ in run.writes if time_s < landed_s]
    assert len(in_flight_s) > 1 and np.diff(in_flight_s).round(3).min() >= 60  # The stamps are whole milliseconds.
    assert {path[-3:] for time_s, path in run.writes if landed_s < time_s < landed_s + 2} == {"bin", "bak"}


@pytest.mark.parametrize(
    ("version", "runs"), [((4, 4, 9), False), ((4, 5, 4), False), ((4, 5, 5), True), ((5, 0, 0), True)]
)
def test_firmware_that_a_script_can_crash_is_refused_without_an_error(card, version, runs):
    told = said(card, resting(16.8, 3), COPTER, version=version)
    assert told == ("Gauge: 4S 2200 mAh to 3.30 V" if runs else "Gauge: off, needs ArduPilot 4.5.5 or later")


def test_another_packs_memory_is_left_alone(card):
    cellgauge.save_memory(
        replace(cellgauge.score(LIPO, collapse()).memory, cells=6), path := Path("APM/cellgauge_pack7.bin")
    )
    before = path.read_bytes()
    assert "another's" in said(card, resting(16.8), {"CG_PACK": 7}) and path.read_bytes() == before


@pytest.mark.parametrize(
    ("log", "warning"),
    [
        (resting(16.8, temperature_c=22), None),
        (resting(16.8, temperature_c=2), "cold pack, about 2 C"),
        (resting(15.4), "% charged"),
        (resting(16.45, cell_voltages_v=(4.2, 4.2, 3.85, 4.2)), "a cell is far below"),
    ],
)
def test_before_arming_it_names_what_is_wrong(card, log, warning):
    first, *others = said(card, log, COPTER).split(" | ")
    assert first == "Gauge: 4S 2200 mAh to 3.30 V" and (warning in " ".join(others) if warning else not others)


@pytest.mark.parametrize(
    ("voltage_v", "parameters", "expected"),
    [
        (16.8, {"BATT_CAPACITY": 5000, "BATT_CRT_VOLT": 13.6}, "4S 5000 mAh to 3.40 V"),
        (16.8, {"BATT_CAPACITY": 3300}, "off, set CG_CAP_MAH"),
        (45.5, {"CG_CAP_MAH": 9000}, "off, set CG_CELLS"),
        (
            45.5,
            {"CG_CAP_MAH": 9000, "MOT_BAT_VOLT_MAX": 50.4, "BATT_MONITOR": 7, "BATT_SERIAL_NUM": 12},
            "12S 9000 mAh to 3.30 V, pack 12",
        ),
        (16.8, {"CG_CAP_MAH": 9000, "CG_CUTOFF_V": 13.2}, "off, CG_CUTOFF_V is for one cell"),
        (16.8, {"CG_CAP_MAH": 9000, "CG_FS_BATT": 2}, "battery 2 must have MONITOR 29"),
        (16.8, {"CG_CAP_MAH": 9000, "CG_FS_BATT": 1, "BATT_MONITOR": 29}, "must be a spare monitor"),
        (20.9, {"CG_CAP_MAH": 9000}, "off, set CG_CELLS"),
        (20.9, {"CG_CAP_MAH": 9000, "MOT_BAT_VOLT_MAX": 25.2}, "6S"),
        (16.8, {"CG_CAP_MAH": 9000} | SCRIPTED, "battery 2 needs LOW_MAH, FS_LOW_ACT"),
    ],
)
def test_the_pack_comes_from_the_autopilots_parameters_or_is_asked_for(any_packs_card, voltage_v, parameters, expected):
    assert expected in said(any_packs_card, resting(voltage_v, 5), parameters, taken_key=167)


def test_another_pack_on_a_powered_autopilot_starts_it_again(any_packs_card):
    log = resting(16.8, 16)
    log = replace(log, voltage_v=np.select([log.time_s < 5, log.time_s < 10], [16.8, 0.1], 25.1))
    assert [it[7:9] for it in said(any_packs_card, log, COPTER).split(" | ")] == ["4S", "6S"]


@pytest.mark.parametrize("name", ["gauge.bin", "loops.lua"])
def test_a_damaged_or_mixed_copy_does_not_run(card, model, name):
    write_card(model, Path("other"))
    path = f"APM/scripts/modules/cellgauge/{name}"
    Path(path).write_bytes(Path("other", path).read_bytes())
    assert "copy the export again" in run_script(card, resting(16.8, 3), {}).error


def test_the_limits_are_really_held(card):
    assert "memory" in run_script(card, resting(16.8, 3), {}, heap_bytes=100 << 10).error
    assert "time limit" in run_script(card, resting(16.8, 3), {}, instructions=3000).error


def test_an_export_replaces_its_own_files_and_no_others(cli):
    command = ("export", "lipo", "--format", "ardupilot", "--out", "card")
    assert cli(*command)[0] == cli(*command, "--cells", 6)[0] == 0
    Path("card/APM/scripts/cellgauge.lua").write_text("-- mine")
    assert cli(*command)[0] == 2 and cli("export", FIXTURES / "v1/sweep_poly", *command[2:])[0] == 2

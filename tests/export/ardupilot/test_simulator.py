"""The script and `live` with a real ArduCopter, in its simulator. The battery's readings are replayed."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import cellgauge
from tests.support import REAL_FILES, ROOT, cutoff_s, needs_real_files

pytestmark = pytest.mark.skipif(
    not os.environ.get("CELLGAUGE_ARDUCOPTER"), reason="needs ArduCopter's simulator, named by CELLGAUGE_ARDUCOPTER"
)
HERE = Path(__file__).parent
COLLAPSE = REAL_FILES / "bench/data/packs/amovfly/pack020_20241129-1645_R.parquet"
DRIVEN = {"CG_FS_BATT": 2, "BATT2_MONITOR": 29, "BATT2_LOW_MAH": 500, "BATT2_FS_LOW_ACT": 2, "BATT2_LOW_VOLT": 0}


def flown(cli, log, parameters, **plan):
    assert cli("export", "lipo", "--format", "ardupilot", "--out", "card")[0] == 0
    shutil.copytree("card/APM/scripts", "scripts")
    shutil.copy(HERE / "replay.lua", "scripts")
    rows = np.searchsorted(log.time_s, np.arange(log.time_s[0], log.time_s[-1], 0.1), "right") - 1
    np.column_stack([log.voltage_v[rows], log.current_a[rows]]).astype("<f4").tofile("battery.bin")
    plan = {"parameters": parameters, "seconds": log.duration_s, "north_m": 0, "speedup": 8} | plan
    Path("plan.json").write_text(json.dumps(plan))
    inside = ("sh", "-c", 'ip link set lo up && exec "$@"', "sh", sys.executable, HERE / "flying.py")
    subprocess.run(
        ["unshare", "-rn", *inside], check=True, env=os.environ | {"PYTHONPATH": str(ROOT), "MAVLINK20": "1"}
    )
    found = json.loads(Path("flown.json").read_text())
    print(*(f"{time_s:.0f} s: {text}" for time_s, text in found["texts"] if time_s >= 0 or "Gauge" in text), sep="\n")
    return found


def first_s(rows, word):
    return next((time_s for time_s, text in rows if word in text), np.inf)


@needs_real_files
def test_a_real_collapse_brings_the_return_before_the_cut_off(cli):
    log = cellgauge.read_log(COLLAPSE)
    found = flown(cli, log, DRIVEN | {"BATT_CAPACITY": 3500, "CG_PACK": 7}, north_m=150)
    lead_s = cutoff_s(log) - log.time_s[0] - first_s(found["modes"], "RTL")
    print(f"the return began {lead_s:.0f} s before the cut-off")
    assert 30 < lead_s < 200 and first_s(found["texts"], "Battery 2 is low") < np.inf
    assert cellgauge.load_memory("cellgauge_pack7.bin").flights == 1
    (own,) = cellgauge.read_logs(next(Path("logs").glob("*.BIN")))
    assert own.serial == "pack7" and own.current_a.max() == pytest.approx(log.current_a.max(), rel=0.05)


@pytest.mark.parametrize("hover_c", [6, 14])
def test_a_sound_flight_gets_no_earlier_alarm_than_score_gives(cli, hover_c):
    pack, model = cellgauge.Pack(heating_k_per_w=3), cellgauge.chemistry_model("lipo", cells=4, capacity_ah=2.2)
    log = cellgauge.simulate_flight(pack, hover_c=hover_c, cutoff_v=3.3, final_soc=-0.1).log
    found = flown(cli, log, DRIVEN | {"BATT_CAPACITY": 2200})
    returned_s = first_s(found["modes"], "RTL")
    print(f"the return began {cutoff_s(log) - returned_s:.0f} s before the cut-off, after {cutoff_s(log):.0f} s")
    scores = cellgauge.score(model, cellgauge.Log(log.time_s, log.voltage_v, log.current_a))
    assert returned_s == pytest.approx(scores.time_s[np.argmax(scores.safe_s < 60)], abs=10)
    assert (
        returned_s > cutoff_s(log) / 2 and first_s(found["texts"], "trust") == first_s(found["texts"], "late") == np.inf
    )


def test_with_the_script_dead_the_autopilots_own_failsafe_still_acts(cli):
    log = cellgauge.simulate_flight(hover_c=12, cutoff_v=3.2, final_soc=-0.1).log
    own = {"BATT_CAPACITY": 2200, "BATT_LOW_VOLT": 14.0, "BATT_FS_LOW_ACT": 2}
    found = flown(cli, log, DRIVEN | own, kill_script_s=30)
    died_s, low_s = (first_s(found["texts"], it) for it in ("exceeded time limit", "Battery 1 is low"))
    assert died_s < low_s < cutoff_s(log) and first_s(found["texts"], "Battery 2 is") == np.inf
    assert first_s(found["modes"], "RTL") == pytest.approx(low_s, abs=3)


def hovering():
    """Return a flight whose pack gives no cause for alarm."""
    return cellgauge.simulate_flight(hover_c=4, final_soc=0.7).log


# The copter climbs to 400 m, and then falls for 14 s in Stabilize with its throttle closed.
FALLING = {"height_m": 400, "throttle_closed_s": (70, 84), "seconds": 95}
CLIMBING = {"BATT_CAPACITY": 2200, "WPNAV_SPEED_UP": 1000, "WPNAV_ACCEL_Z": 500, "CG_LAND_S": 30}


def test_a_script_that_dies_in_stabilize_at_zero_throttle_disarms_nothing(cli):
    found = flown(cli, hovering(), DRIVEN | CLIMBING, kill_script_s=68, **FALLING)
    assert 68 < first_s(found["texts"], "exceeded time limit") < 72
    assert max(since_s for since_s, mode in found["modes"] if mode == "STABILIZE") > 84
    assert np.interp(84, *np.transpose(found["heights_m"])) > 50
    assert all(is_armed for since_s, is_armed in found["armed"] if since_s > 8)


def test_an_alarm_in_stabilize_at_zero_throttle_waits_for_the_throttle_and_then_returns(cli):
    """The alarm is due from 71 s, and the gauge takes some seconds to confirm it."""
    found = flown(cli, hovering(), DRIVEN | CLIMBING, land_s=(71, 3000), **FALLING)
    assert 71 < first_s(found["texts"], "LAND") < 81 and 84 < first_s(found["modes"], "RTL") < 88
    assert all(is_armed for since_s, is_armed in found["armed"] if since_s > 8)


@pytest.mark.parametrize("mask", [0, 0b110])
def test_a_sum_monitor_keeps_its_voltage_and_its_count(cli, mask):
    """Battery 1 is the sum of 2 and 3. With a mask of 0 it would take in the script's battery 4 as well."""
    summed = {"BATT_MONITOR": 10, "BATT_SUM_MASK": mask, "BATT2_MONITOR": 29, "BATT3_MONITOR": 29}
    spare = {name.replace("BATT2", "BATT4"): value for name, value in DRIVEN.items()} | {"CG_FS_BATT": 4}
    found = flown(cli, hovering(), summed | spare | {"BATT_CAPACITY": 2200}, seconds=40)
    (sum_v, sum_mah), (pack_v, pack_mah) = found["batteries"]["0"], found["batteries"]["1"]
    assert sum_v == pytest.approx(pack_v, rel=0.02) and sum_mah == pytest.approx(2 * pack_mah, abs=15)
    assert (first_s(found["texts"], "take battery 4 out of BATT_SUM_MASK") < np.inf) == (mask == 0)


@needs_real_files
@pytest.mark.parametrize("flags", [(), ("--advise",)])
def test_live_auto_needs_no_other_flag(cli, flags):
    """Without --advise, `live` cannot request messages, so the autopilot's port must stream them."""
    log, streams = cellgauge.read_log(COLLAPSE), {} if flags else {"SR1_EXT_STAT": 5, "SR1_EXTRA3": 2}
    found = flown(cli, log, streams | {"BATT_CAPACITY": 3500}, live=flags, seconds=log.duration_s + 5)
    lines = [json.loads(line) for line in Path("live.jsonl").read_text().splitlines()]
    print(*(it["message"] for it in lines if "message" in it), sep="\n")
    flying = [it for it in lines if it["status"] == "ok" and it["armed"]]
    alarm_s = next(it["time_s"] for it in flying if it["safe_s"] < 60) - flying[0]["time_s"]
    print(f"the alarm came {cutoff_s(log) - log.time_s[0] - alarm_s:.0f} s before the cut-off")
    assert flying[-1]["capacity_ah"] == pytest.approx(3.5, rel=0.04) and {it["fault"] for it in flying[60:]} <= {0, 2}
    assert 30 < cutoff_s(log) - log.time_s[0] - alarm_s < 200
    assert (first_s(found["texts"], "Battery 1: LAND") < np.inf) == bool(flags)
    assert first_s(found["texts"], "trust") == np.inf

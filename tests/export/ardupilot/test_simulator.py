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
from tests.support import ROOT, SHARED, cutoff_s, needs_shared

pytestmark = pytest.mark.skipif(
    not os.environ.get("CELLGAUGE_ARDUCOPTER"), reason="needs ArduCopter's simulator, named by CELLGAUGE_ARDUCOPTER"
)
HERE = Path(__file__).parent
COLLAPSE = SHARED / "bench/data/packs/amovfly/pack020_20241129-1645_R.parquet"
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


@needs_shared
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
    assert died_s < first_s(found["texts"], "Battery 2 is missing") < low_s < cutoff_s(log)
    assert first_s(found["modes"], "RTL") == pytest.approx(low_s, abs=3)


@needs_shared
@pytest.mark.parametrize("flags", [(), ("--advise",)])
def test_live_auto_needs_no_other_flag(cli, flags):
    """Without --advise it cannot ask, so the port must stream."""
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

"""Flies ArduCopter's simulator in the present folder, by plan.json, and writes what happened to flown.json.

The simulator binds every address, so this refuses to run where there is any network but loopback.
"""

import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

from pymavlink import mavutil

STABILIZE, GUIDED, FORCE, TAKE_OFF, ARM = 0, 4, 2989, 22, 400
PARAMETERS = {"FRAME_CLASS": 1, "FRAME_TYPE": 0, "ARMING_CHECK": 0, "FS_THR_ENABLE": 0, "DISARM_DELAY": 0}
PARAMETERS |= {"MOT_THST_HOVER": 0.39, "SCR_ENABLE": 1, "BATT_MONITOR": 29, "BATT_LOW_VOLT": 0, "SERIAL1_PROTOCOL": 2}


def fly(plan):
    link = mavutil.mavlink_connection("tcp:127.0.0.1:5760", retries=30, dialect="ardupilotmega")
    link.wait_heartbeat(timeout=60)
    link.mav.request_data_stream_send(1, 1, 0, 2, 1)
    flown = {"texts": [], "modes": [], "armed": [], "heights_m": [], "values": {}, "batteries": {}}
    now_s, armed_s, asked_s, live = 0.0, None, 0.0, None
    height_m = plan.get("height_m", 15)
    closed_s = plan.get("throttle_closed_s", (1e9, 1e9))  # from when to when, in Stabilize
    ends_s = time.monotonic() + 550
    while (armed_s is None or now_s < armed_s + plan["seconds"]) and time.monotonic() < ends_s:
        if not (message := link.recv_match(blocking=True, timeout=1)):
            continue
        now_s, kind = max(now_s, getattr(message, "time_boot_ms", 0) / 1000), message.get_type()
        since_s = now_s - (armed_s or now_s + 1)
        if kind == "STATUSTEXT":
            flown["texts"].append((since_s, message.text))
        elif kind == "NAMED_VALUE_FLOAT":
            flown["values"][message.name] = message.value
        elif kind == "HEARTBEAT" and message.get_srcComponent() == 1:
            flown["modes"].append((since_s, mavutil.mode_string_v10(message)))
            armed_s = armed_s or (now_s if message.base_mode & 128 else None)
            for name, value in plan["parameters"].items() if now_s < 25 else ():
                if name.startswith("CG_"):  # the script makes these after the defaults have been read
                    link.mav.param_set_send(1, 1, name.encode(), value, 9)
            if now_s > 10 and not live and plan.get("live") is not None:
                command = [sys.executable, "-m", "cellgauge", "live", "auto", "tcp:127.0.0.1:5762", *plan["live"]]
                live = subprocess.Popen(command, stdout=Path("live.jsonl").open("w"))  # noqa: SIM115
            is_ready = not live or Path("live.jsonl").read_text().count("\n") > 1
            if now_s > max(50, asked_s + 2) and is_ready and since_s < 8:
                asked_s = now_s
                link.set_mode(GUIDED)
                link.mav.command_long_send(1, 1, ARM, 0, 1, FORCE, *[0] * 5)
                link.mav.command_long_send(1, 1, TAKE_OFF, 0, *[0] * 6, height_m)
            elif 15 < since_s < 20:
                link.mav.set_position_target_local_ned_send(0, 1, 1, 1, 0xFF8, plan["north_m"], 0, -height_m, *[0] * 8)
            elif since_s > plan.get("kill_script_s", 1e9):
                link.mav.param_set_send(1, 1, b"SCR_VM_I_COUNT", 1000, 6)
            if since_s > plan.get("land_s", [1e9])[0]:
                link.mav.param_set_send(1, 1, b"CG_LAND_S", plan["land_s"][1], 9)
            if closed_s[0] < since_s < closed_s[0] + 3:
                link.set_mode(STABILIZE)
            flown["armed"].append((since_s, bool(message.base_mode & 128)))
        elif kind == "GLOBAL_POSITION_INT":
            flown["heights_m"].append((since_s, message.relative_alt / 1000))
            if since_s > closed_s[0] - 2:
                throttle = 1000 if since_s < closed_s[1] else 1600
                link.mav.rc_channels_override_send(1, 1, 1500, 1500, throttle, 1500, 0, 0, 0, 0)
        elif kind == "BATTERY_STATUS":
            flown["batteries"][message.id] = (message.voltages[0] / 1000, message.current_consumed)
    if live:
        live.terminate()
        live.wait()
    return flown


if __name__ == "__main__":
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        sys.exit("run this in a network namespace that has loopback alone")
    plan = json.loads(Path("plan.json").read_text())
    Path("defaults.parm").write_text(
        "".join(f"{name} {value}\n" for name, value in (PARAMETERS | plan["parameters"]).items())
    )
    flags = ("--model", "+", "--speedup", str(plan["speedup"]), "--defaults", "defaults.parm", "--wipe")
    with subprocess.Popen([os.environ["CELLGAUGE_ARDUCOPTER"], *flags], stdout=subprocess.DEVNULL) as copter:
        try:
            Path("flown.json").write_text(json.dumps(fly(plan)))
        finally:
            copter.kill()

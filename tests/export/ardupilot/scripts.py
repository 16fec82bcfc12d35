"""What the script's tests share."""

import numpy as np

import cellgauge
from cellgauge.export.ardupilot.emulation import run_script

LIPO = cellgauge.chemistry_model("lipo", cells=4, capacity_ah=2.2)
# A Copter 4.6 as it comes, but for its pack's capacity.
COPTER = {"BATT_CAPACITY": 2200, "RTL_SPEED": 0, "WPNAV_SPEED": 1000, "WPNAV_SPEED_DN": 150}
COPTER |= {"LAND_SPEED": 50, "LAND_SPEED_HIGH": 0, "LAND_ALT_LOW": 1000}
SCRIPTED = {"CG_FS_BATT": 2, "BATT2_MONITOR": 29, "BATT2_CAPACITY": 1000, "BATT2_LOW_MAH": 300, "BATT2_CRT_MAH": 100}


def resting(voltage_v, seconds=12, **channels):
    count = 10 * seconds
    given = {name: np.full((count, *np.shape(it)), it, float) for name, it in channels.items()}
    return cellgauge.Log(np.arange(count) / 10, np.full(count, voltage_v), np.full(count, 0.1), **given)


def texts_of(run):
    """All that the pilot was told. A ground station shows no more than 50 characters of each text."""
    assert run.error is None and all(len(text) <= 50 for *_, text in run.texts), run
    return " | ".join(text for *_, text in run.texts)


def said(card, log, parameters, **setup):
    return texts_of(run_script(card, log, parameters, **setup))

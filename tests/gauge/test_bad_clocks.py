"""Whatever the clock does, a collapse ends in an alarm or a fault, in Python and in C."""

import subprocess
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cellgauge
from cellgauge import Fault, Gauge, Log
from cellgauge.export.verify import run_program
from tests.support import REAL_FILES, ROOT, collapse, cutoff_s, needs_cc, needs_real_files, write_log

LIPO = cellgauge.chemistry_model("lipo", cells=4, capacity_ah=2.2)
REAL = REAL_FILES / "bench/data/packs/amovfly/pack020_20241129-1645_R.parquet"
LANDING_S, CUTOFF_V = 60, 4 * 3.3
# Each of these functions makes the bad stamps from the true ones, a size from 0 to 1, and a random generator.
BAD_CLOCKS = {
    "stuck": lambda t, size, rng: np.full(len(t), t[0]),
    "NaN": lambda t, size, rng: np.full(len(t), np.nan),
    "infinite": lambda t, size, rng: np.full(len(t), np.inf if size < 0.5 else -np.inf),
    "often NaN": lambda t, size, rng: np.where(rng.random(len(t)) < size, np.nan, t),
    "zero": lambda t, size, rng: np.zeros(len(t)),
    "backwards": lambda t, size, rng: 2 * t[0] - t,
    "set back": lambda t, size, rng: t - 10 ** (9 * size),
    "set forward": lambda t, size, rng: t + 10 ** (9 * size),
    "stray stamps": lambda t, size, rng: t + (rng.random(len(t)) < 0.01) * rng.choice([-1, 1]) * 10 ** (9 * size),
    "slow": lambda t, size, rng: t[0] + (t - t[0]) * 10 ** (-6 * size),
    "fast": lambda t, size, rng: t[0] + (t - t[0]) * 10 ** (6 * size),
    "wrapping": lambda t, size, rng: t % 10 ** (3 * size - 1),
    "coarse": lambda t, size, rng: t - t % 10 ** (3 * size),
    "flickering": lambda t, size, rng: t[0] + np.arange(len(t)) % 2 * 10 ** (6 * size - 3),
    "noise": lambda t, size, rng: t[0] + rng.normal(0, 10 ** (9 * size - 3), len(t)),
}


@cache
def weak_flight():
    return collapse(0.7, rate_hz=2, hover_c=7)


def in_python(model, time_s, log):
    """Return the SoC, the safe time and the fault after each sample."""
    gauge = Gauge(model)
    estimates = map(gauge.step, time_s.tolist(), log.voltage_v.tolist(), log.current_a.tolist())
    return np.array([(it.soc, it.safe_s, it.fault) for it in estimates]).T


@pytest.fixture(scope="module")
def in_c(tmp_path_factory):
    """Return what `in_python` does, but from a firmware that subtracts each stamp from the next."""
    folders = {}

    def run(model, time_s, log):
        is_built = model.capacity_ah in folders
        folder = folders.setdefault(model.capacity_ah, tmp_path_factory.mktemp("clock"))
        with np.errstate(invalid="ignore"):
            steps_s = np.diff(time_s, prepend=time_s[0])
        np.column_stack([steps_s, log.voltage_v, log.current_a]).astype("<f4").tofile(folder / "samples.bin")
        if is_built:
            subprocess.run([folder / "program"], cwd=folder, check=True)
        else:
            (folder / "gauge.h").write_text(cellgauge.to_c_header(model))
            run_program([str(ROOT / "tests/export/every_sample.c")], "host", folder, ("-ffast-math",))
        return np.fromfile(folder / "answers.bin", "<f4").reshape(-1, 3).T

    return run


@pytest.fixture(params=["python", pytest.param("c", marks=needs_cc)])
def answers(request):
    return in_python if request.param == "python" else request.getfixturevalue("in_c")


@pytest.fixture(scope="module", params=["simulated", pytest.param("real", marks=needs_real_files)])
def collapsing(request):
    """Return a model, and a flight up to its first sample at the cut-off."""
    if request.param == "simulated":
        model, log = LIPO, weak_flight()
    else:
        model, log = LIPO.for_pack(capacity_ah=3.5), cellgauge.read_log(REAL).select(slice(None, None, 2))
    return model, log.select(log.time_s <= cutoff_s(log))


@pytest.mark.parametrize("kind", BAD_CLOCKS)
@settings(max_examples=6)
@given(start=st.floats(0, 0.95), length=st.floats(0.05, 2), size=st.floats(0, 1), seed=st.integers(0, 99))
def test_a_collapse_under_a_bad_clock_ends_in_an_alarm_or_a_fault(answers, collapsing, kind, start, length, size, seed):
    model, log = collapsing
    time_s, bad = log.time_s.copy(), slice(int(start * len(log)), int((start + length) * len(log)))
    time_s[bad] = BAD_CLOCKS[kind](time_s[bad], size, np.random.default_rng(seed))
    _, safe_s, fault = answers(model, time_s, log)
    assert safe_s[-1] < LANDING_S or fault[-1] != Fault.NONE


@pytest.mark.parametrize("kind", ["stuck", "NaN", "backwards"])
def test_a_stalled_clock_is_a_fault_within_seconds_and_the_safe_time_counts_down(answers, kind):
    log = weak_flight()
    time_s, is_bad = log.time_s.copy(), log.time_s >= 100
    time_s[is_bad] = BAD_CLOCKS[kind](time_s[is_bad], 0, None)
    _, safe_s, fault = answers(LIPO, time_s, log)
    before_s, later_s = np.interp([107, 167], log.time_s, safe_s)
    assert (fault[log.time_s > 106] == Fault.NO_READING).all() and not fault[~is_bad].any()
    assert before_s - later_s == pytest.approx(60, abs=3)


def test_the_time_lost_in_a_stall_is_made_up(answers):
    log = weak_flight()
    time_s = log.time_s - np.clip(log.time_s - 100, 0, 80)
    (soc, _, fault), (true_soc, _, _) = answers(LIPO, time_s, log), answers(LIPO, log.time_s, log)
    after = np.searchsorted(log.time_s, 190)
    assert soc[after] == pytest.approx(true_soc[after], abs=0.02) and fault[after] == Fault.NONE


@pytest.mark.parametrize(
    ("error_s", "is_lasting"), [(-1e9, False), (-50, False), (50, False), (1e3, False), (1e3, True), (1e9, True)]
)
def test_a_wild_stamp_changes_no_later_answer(answers, error_s, is_lasting):
    log = weak_flight()
    time_s, wild = log.time_s.copy(), len(log) // 2
    time_s[wild : None if is_lasting else wild + 1] += error_s
    found, expected = (answers(LIPO, it, log)[:, wild + 4 :] for it in (time_s, log.time_s))
    assert np.abs(found[0] - expected[0]).max() < 0.01 and not found[2].any()
    assert np.median(np.abs(found[1] - expected[1])) < 3


@pytest.mark.parametrize("missing", ["nothing", "every current", "that sample's voltage"])
@settings(max_examples=10)
@given(wild=st.integers(50, 200), error_s=st.sampled_from([60, 1e3, 1e6]))
def test_a_stray_stamp_under_a_rough_load_does_not_lengthen_the_safe_time(answers, missing, wild, error_s):
    time_s = np.arange(300.0)
    current_a = np.clip(np.random.default_rng(0).normal(18, 15, len(time_s)), 2, 70)
    voltage_v = 4 * (4.17 - 0.62 * np.cumsum(current_a) / 3600 / 2.2) - 0.025 * current_a
    if missing == "every current":
        current_a[:] = np.nan
    elif missing == "that sample's voltage":
        voltage_v[wild] = np.nan
    log, stray_s = Log(time_s, voltage_v, current_a), time_s + error_s * (np.arange(len(time_s)) == wild)
    found_s, expected_s = (answers(LIPO, it, log)[1, wild + 4 :] for it in (stray_s, time_s))
    assert np.quantile(found_s - expected_s, 0.9) < 10


def test_a_wild_stamp_teaches_the_memory_nothing():
    log = weak_flight()
    wild = replace(log, time_s=log.time_s + 150 * (np.arange(len(log)) == 300))
    found, expected = (cellgauge.score(LIPO, it).memory for it in (wild, log))
    assert (found.cutoffs, found.usable_ah) == (1, pytest.approx(expected.usable_ah, rel=0.01))


@pytest.mark.parametrize("gap_s", [40, 90, 200])
def test_a_real_gap_under_load_is_still_counted(answers, gap_s):
    log, true_soc = cellgauge.simulate_flight(rate_hz=2, hover_c=5)
    kept = (log.time_s < 200) | (log.time_s > 200 + gap_s)
    soc, _, fault = answers(LIPO, log.time_s[kept], log.select(kept))
    after = log.time_s[kept] > 200
    assert np.abs(soc - true_soc[kept])[after][:20].max() < 0.04 and not fault.any()


@pytest.mark.parametrize(("rate_hz", "stamp_s"), [(10, 1), (100, 1), (1, 60)])
def test_coarse_stamps_are_no_fault_and_add_no_time(rate_hz, stamp_s):
    log, true_soc = cellgauge.simulate_flight(rate_hz=rate_hz, hover_c=4, final_soc=0.6)
    scores = cellgauge.score(LIPO, replace(log, time_s=log.time_s - log.time_s % stamp_s))
    assert not scores.fault.any()
    assert scores.soc[-1] == pytest.approx(np.interp(scores.time_s[-1], log.time_s, true_soc), abs=0.05)


def test_bursts_through_the_cut_off_in_the_first_minute_are_no_alarm(answers):
    time_s = np.arange(0, 40, 0.1)
    current_a = np.where(time_s % 5 > 4.4, np.where(time_s > 20, 120.0, 60.0), 8.0)
    _, safe_s, _ = answers(LIPO, time_s, Log(time_s, 16.5 - 0.03 * current_a, current_a))
    assert (16.5 - 0.03 * current_a).min() < CUTOFF_V and safe_s.min() > 0


@pytest.mark.parametrize("kind", BAD_CLOCKS)
def test_score_ends_as_the_running_gauge_does(kind):
    log = weak_flight()
    time_s = log.time_s.copy()
    time_s[300:] = BAD_CLOCKS[kind](time_s[300:], 0.5, np.random.default_rng(0))
    scores = cellgauge.score(LIPO, Log(time_s, log.voltage_v, log.current_a))
    _, safe_s, fault = in_python(LIPO, time_s, log)
    assert (scores.safe_s[-1], scores.fault[-1]) == (pytest.approx(safe_s[-1], abs=1.5), fault[-1])


@pytest.mark.parametrize(
    ("spoil", "warning"),
    [(lambda t: np.minimum(t, 150), "the clock stands still at"), (lambda t: t + 3600 * (t > 150), "is not counted")],
)
def test_a_file_with_a_bad_clock_gets_a_warning_and_its_alarm(cli, spoil, warning):
    log = weak_flight()
    write_log(replace(log, time_s=spoil(log.time_s)), "log.csv")
    status, _, told = cli("score", "lipo", "log.csv", "--capacity-ah", 2.2, "--out", "out")
    assert status == 0 and warning in told and pd.read_csv(Path("out/log.csv")).safe_s.iloc[-1] < LANDING_S

"""One firmware serves any pack, through settings at run time and saved bytes that a later export can read."""

import json
import os
import subprocess
from collections import namedtuple
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest

from cellgauge import Fault, Log, Pack, load_memory, load_model, read_log, score, simulate_flight, to_c_header
from cellgauge.export.verify import BOARDS, SANITIZERS, STRICT, copy_harness, run_program, verify
from tests.support import FIXTURES, REAL_FILES, needs_arm, needs_cc, needs_clang, needs_real_files

pytestmark = needs_cc
Said = namedtuple("Said", "status fault soc soc_std remaining_s safe_s discharged_ah")
GAP, SWAPPED, BAD_SAVE, BAD_SETTING, WRONG_PACK = 16, 32, 64, 256, 512
FLOWN, SOC = simulate_flight(Pack(cells=6, capacity_ah=5), rate_hz=5, final_soc=0.5)
FLOWN = Log(FLOWN.time_s, FLOWN.voltage_v, FLOWN.current_a)
SIX = ("pack", 6, 5)


def resting(voltage_v):
    return Log(np.arange(10.0), np.full(10, voltage_v), np.zeros(10))


LANDED = resting(FLOWN.voltage_v[-1])


@pytest.fixture(scope="module")
def firmware(tmp_path_factory):
    """Build a fixture's header once, and return a function that runs calls on it."""
    built = {}

    def build(name, *macros, reserve=0.2, **pack):
        if (key := (name, macros, reserve, *pack.items())) not in built:
            built[key] = folder = tmp_path_factory.mktemp("firmware")
            (folder / "gauge.h").write_text(to_c_header(load_model(FIXTURES / name).for_pack(**pack), reserve=reserve))
            source = Path(__file__).with_name("scripted.c")
            subprocess.run(
                ["cc", "-std=c99", *STRICT, *SANITIZERS, *macros, "-I.", source, "-lm"], cwd=folder, check=True
            )

        def run(*calls):
            lines = []
            for number, (call, what, *value) in enumerate(calls):
                if isinstance(what, Log):
                    steps_s = np.diff(what.time_s, prepend=what.time_s[0])
                    np.column_stack([steps_s, what.voltage_v, what.current_a]).astype("<f4").tofile(f"{number}.bin")
                words = (f"{number}.bin", 0) if isinstance(what, Log) else (what, *value) if value else (what, what)
                lines.append(f"{call} {words[0]} {0 if isinstance(words[1], str) else words[1]}\n")
            Path("script.txt").write_text("".join(lines))
            printed = subprocess.check_output([built[key] / "a.out"], text=True)
            return [Said(*map(float, line.split())) for line in printed.splitlines()]

        return run

    return build


@pytest.mark.parametrize("name", ["v1/anfis", "v2/lipo"])
def test_settings_at_run_time_give_what_score_gives(firmware, name):
    *set_up, landed = firmware(name)(SIX, ("soh", 0.9), ("cutoff", 3.5), ("reserve", 0.3), ("fly", FLOWN), SIX)
    model = load_model(FIXTURES / name).for_pack(cells=6, capacity_ah=5, soh=0.9, cutoff_v=3.5)
    scores = score(model, FLOWN, reserve=0.3)
    assert [it.status for it in set_up] == [0] * 5 and landed.discharged_ah == pytest.approx(2.5, rel=0.02)
    expected = (scores.soc[-1], scores.soc_std[-1], scores.remaining_s[-1], scores.safe_s[-1])
    assert landed[2:6] == pytest.approx(expected, rel=1e-3)


def test_impossible_settings_change_nothing(firmware):
    wrong = [("pack", 0, 5), ("pack", 6, -1), ("pack", 6, np.nan), ("soh", 85), ("cutoff", 19.8), ("cutoff", 0)]
    _, flown, *said = firmware("v1/anfis")(SIX, ("fly", FLOWN), *wrong)
    assert said == [flown._replace(status=BAD_SETTING)] * len(wrong)


@pytest.mark.parametrize("name", ["v1/anfis", "v2/lipo"])
def test_a_voltage_that_does_not_fit_the_pack_is_flagged(firmware, name):
    run, five_at_a_fifth = firmware(name), resting(5 * 3.73)
    assert run(("fly", five_at_a_fifth.select(slice(1))))[0].status == WRONG_PACK
    unfit, _, fit = run(("fly", five_at_a_fifth), ("pack", 5, 2.2), ("fly", five_at_a_fifth))
    assert unfit.fault == Fault.CELLS and (fit.status, fit.fault, fit.soc) == (0, 0, pytest.approx(0.2, abs=0.08))
    assert run(("fly", resting(3 * 3.9)))[0].status == WRONG_PACK


def test_the_pump_spreads_a_pause_and_gives_the_same_answers(firmware):
    paused = FLOWN.select((FLOWN.time_s < 100) | (FLOWN.time_s > 110))
    run = firmware("v1/anfis", "-DGAUGE_WITH_HEALTH")
    assert run(SIX, ("pump", paused))[1] == run(SIX, ("fly", paused))[1]


@needs_arm
def test_no_turn_of_the_pump_costs_over_50000_instructions(model, tmp_path):
    copy_harness(tmp_path)
    Path("gauge.h").write_text(to_c_header(model))
    worst = run_program([str(Path(__file__).with_name("pumped.c"))], "cortex-m4f", tmp_path)
    assert 10_000 < 40 * int(worst) <= 50_000


def test_another_reserve_continues_exactly_and_applies(firmware):
    first, second = firmware("v1/anfis"), firmware("v1/anfis", reserve=0.4)
    first(SIX, ("fly", FLOWN), ("save", "state.bin"))
    same, other = (run(("restore", "state.bin", 5), SIX, ("fly", LANDED)) for run in (first, second))
    assert [it.status for it in other] == [0, 0, GAP] and other[2][2:4] == same[2][2:4]
    assert other[2].remaining_s == pytest.approx(same[2].remaining_s / 3, rel=0.15)  # 10 of the 30 points are left.
    first(SIX, ("reserve", 0.2), ("fly", FLOWN), ("save", "chosen.bin"))
    assert second(("restore", "chosen.bin", 5), ("fly", LANDED))[1] == same[2]


@pytest.mark.parametrize("later", [("v2/anfis",), ("v2/lipo",), ("v1/anfis", "-DGAUGE_WITH_VOLTAGE_ONLY")])
def test_a_state_and_a_memory_survive_another_model(firmware, later):
    """The pack lies on its plateau, where a new state is far less sure."""
    flown = firmware("v1/anfis")(SIX, ("fly", FLOWN), ("save", "state.bin"), ("remember", "before.bin"))[1]
    run = firmware(*later)
    restored, _, first, _ = run(
        ("restore", "state.bin", 2), SIX, ("fly", LANDED.select(slice(1))), ("remember", "after.bin")
    )
    assert (restored.status, first.status, first.discharged_ah) == (0, GAP, pytest.approx(flown.discharged_ah))
    assert first.soc == pytest.approx(SOC[-1], abs=0.015)
    assert first.soc_std < run(SIX, ("fly", LANDED.select(slice(1))))[1].soc_std
    assert asdict(load_memory("after.bin")) == pytest.approx(asdict(load_memory("before.bin")), rel=1e-4)
    assert [it.status for it in run(("recall", "before.bin"), SIX, ("recall", "before.bin"))] == [BAD_SAVE, 0, 0]
    fresh = run(("restore", "state.bin", 60), ("fly", resting(25.15)))[1]
    assert (fresh.status, fresh.soc) == (GAP | SWAPPED, pytest.approx(1, abs=0.03))


def test_damaged_newer_and_other_packs_states_are_refused(firmware):
    run = firmware("v1/anfis")
    run(("fly", resting(15.4)), ("save", "state.bin"))
    content = Path("state.bin").read_bytes()
    for at in range(0, len(content), 61):
        Path(f"at{at}.bin").write_bytes(content[:at] + bytes([content[at] ^ 2]) + content[at + 1 :])
    assert {it.status for it in run(*(("restore", f"at{at}.bin", 5) for at in range(0, len(content), 61)))} == {
        BAD_SAVE
    }
    assert firmware("v1/anfis", cells=6)(("restore", "state.bin", 5))[0].status == BAD_SAVE


@pytest.mark.parametrize("name", ["v1/anfis", "v2/lipo"])
def test_the_state_of_format_1_still_opens(firmware, name):
    """The state was saved by a 6-cell, 5 Ah pack with a cut-off of 3.4 V, which landed at half charge."""
    Path("state.bin").write_bytes((FIXTURES / "state_v1/state.bin").read_bytes())
    restored, first, _ = firmware(name)(("restore", "state.bin", 60), ("fly", resting(23.0)), ("remember", "pack.bin"))
    assert (restored.status, first.status, first.fault) == (0, GAP, 0)
    assert (first.soc, first.discharged_ah) == pytest.approx((0.5, 2.5), rel=0.04)
    assert (load_memory("pack.bin").cells, load_memory("pack.bin").flights) == (6, 1)


@pytest.mark.parametrize("compiler", ["gcc", pytest.param("clang", marks=needs_clang)])
@pytest.mark.parametrize("flag", ["-ffast-math", "-ffinite-math-only"])
def test_relaxed_arithmetic_agrees_with_python(any_model, flight, compiler, flag, monkeypatch):
    """The log has no temperature, a gap and a lost current. For a built-in model, it has no current at all."""
    monkeypatch.setitem(os.environ, "CC", compiler)
    log = replace(flight[0], temperature_c=None, current_missing=abs(flight[0].time_s - 100) < 5)
    log = log.select(abs(log.time_s - 300) > 30)
    for it in (log, log.without_current())[: 2 - any_model.is_trained]:
        assert verify(any_model, it, flags=[flag]).agrees


@needs_arm
@needs_real_files
@pytest.mark.parametrize("target", BOARDS)
@pytest.mark.parametrize(
    ("path", "cells", "capacity_ah"),
    [
        ("cases/real/rotorflight.TXT", 1, 0.45),
        ("logs/ardupilot/log171.bin", 4, 5.2),
        ("logs/csv/matrice100.csv", 6, 4.5),
    ],
    ids=["1S", "4S", "6S"],
)
def test_one_header_replays_real_packs_of_any_size(cli, target, path, cells, capacity_ah):
    model = FIXTURES / "v2/anfis"
    cli("export", model, "--name", "fc", "--out", ".")
    pack = ("--cells", cells, "--capacity-ah", capacity_ah)
    status, out, _ = cli("verify", model, REAL_FILES / path, "--header", "fc.h", "--target", target, *pack, "--json")
    found = json.loads(out)
    assert status == 0 and found["soc_difference"] < 1e-3 and found["rows"] > read_log(REAL_FILES / path).duration_s - 2
    assert found["emulated_core"] == {"cortex-m0plus": "Cortex-M0", "cortex-m3": "Cortex-M3"}.get(target, "Cortex-M4F")
    ticks_in_a_call = np.ceil(np.diff(read_log(REAL_FILES / path).time_s).max())
    assert target != "cortex-m4f" or found["worst_instructions"] <= 50_000 * ticks_in_a_call

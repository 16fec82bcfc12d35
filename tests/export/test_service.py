"""A header keeps what it has learned of a simulated pack in service, through reboots and updates of the firmware."""

import subprocess
from collections import namedtuple
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from benchmarks.lives import DAY_S, HOUR_S, cycled
from cellgauge import Fault, Log, chemistry_model, to_c_header
from cellgauge.export.verify import SANITIZERS, STRICT
from tests.support import FIXTURES, needs_cc

pytestmark = needs_cc
both_builds = pytest.mark.parametrize("small", [False, True], ids=["full", "small"])
Said = namedtuple("Said", "status fault soc soc_std soh soh_std cycles full_s")
GAP, SWAPPED, BAD_SAVE = 16, 32, 64
SUMMARIES_BYTES = 328  # This much of a save of version 2 is read by every export.
WORN_SOH = 0.75


@cache
def worn():
    return cycled("nmc", 7, soh=WORN_SOH)


def part(first=0, stop=None):
    return worn().log.select(slice(first, stop))


def before_last_charge():
    """Return the index of the last sample of the rest before the last charge, when the pack is empty."""
    return np.flatnonzero(worn().is_spent)[-1] + 89


def resting(voltage_v, seconds=30):
    return Log(np.arange(float(seconds)), np.full(seconds, voltage_v), np.zeros(seconds))


def command(number, call, *arguments):
    """Return a line of service.c's script. A log becomes a file of samples."""
    name = next((it for it in arguments if isinstance(it, str)), f"{number}.bin")
    if isinstance(log := arguments[0], Log):
        np.column_stack([np.diff(log.time_s, prepend=log.time_s[0]), log.voltage_v, log.current_a]).astype(
            "<f4"
        ).tofile(name)
    return f"{call} {name} {0 if isinstance(arguments[-1], str | Log) else arguments[-1]}\n"


@pytest.fixture(scope="module")
def firmware(tmp_path_factory):
    """Return a function that builds a header once, and gives a function that runs calls on it."""

    @cache
    def build(small, chemistry="nmc", fixed_pack=False, soh=None):
        folder = tmp_path_factory.mktemp("firmware")
        model = chemistry_model(chemistry, cells=1, capacity_ah=1.0).for_pack(soh=soh)
        (folder / "gauge.h").write_text(to_c_header(model, small=small, fixed_pack=fixed_pack))
        source = Path(__file__).with_name("service.c")
        subprocess.run(["cc", "-std=c99", *STRICT, *SANITIZERS, "-I.", source, "-lm"], cwd=folder, check=True)

        def run(*calls):
            Path("script.txt").write_text("".join(command(number, *call) for number, call in enumerate(calls)))
            printed = subprocess.check_output([folder / "a.out"], text=True)
            return [Said(*map(float, line.split())) for line in printed.splitlines()]

        return run

    return build


def learn(run):
    """Run the worn pack until it is empty for the last time, and save the gauge. Return what it said then."""
    return run(("step", part(stop=before_last_charge())), ("save", "state.bin"))[0]


def still_empty():
    return part(before_last_charge(), before_last_charge() + 1)


@both_builds
def test_the_health_and_the_cycles_of_a_worn_pack_are_learned(firmware, small):
    said = learn(firmware(small))
    drawn = WORN_SOH * np.maximum(-np.diff(worn().soc), 0).sum()
    assert not int(said.status) & SWAPPED
    assert said.soh == pytest.approx(WORN_SOH, abs=0.03) and said.soh_std < 0.04
    assert said.cycles == pytest.approx(drawn, rel=0.03)


@both_builds
@pytest.mark.parametrize("off_s", [0, HOUR_S, 30 * DAY_S, 1e30, np.inf, -5, np.nan])
def test_any_time_off_keeps_the_health_and_the_soc(firmware, small, off_s):
    before = learn(firmware(small))
    restored, after = firmware(small)(("restore", "state.bin", off_s), ("step", resting(still_empty().voltage_v[0])))
    assert (restored.status, after.status, after.fault) == (0, GAP, 0)
    assert (after.soh, after.cycles, after.soc) == pytest.approx((before.soh, before.cycles, before.soc), abs=0.02)


@both_builds
def test_months_off_make_the_health_less_certain_than_an_hour_does(firmware, small):
    learn(firmware(small))
    hour, months = (firmware(small)(("restore", "state.bin", it), ("step", still_empty()))[1] for it in (HOUR_S, 1e7))
    assert months.soh_std > 1.1 * hour.soh_std


@both_builds
@pytest.mark.parametrize("off_s", [0, 4 * HOUR_S, np.nan])
def test_a_charge_while_the_processor_is_off_erases_nothing(firmware, small, off_s):
    before = learn(firmware(small))
    after = firmware(small)(("restore", "state.bin", off_s), ("step", part(-10)))[1]
    assert (after.status, after.fault) == (GAP, 0) and after.soc == pytest.approx(1, abs=0.05)
    assert (after.soh, after.cycles) == pytest.approx((before.soh, before.cycles), abs=0.01)


@both_builds
def test_a_load_before_a_week_asleep_counts_no_more_than_the_pack_held(firmware, small):
    time_s = np.r_[0:600, 7 * DAY_S : 7 * DAY_S + 60].astype(float)
    log = Log(time_s, np.where(time_s < 600, 3.65 - 1.5e-4 * time_s, 4.17), 1.0 * (time_s < 600))
    said = firmware(small, fixed_pack=True)(("step", log))[0]
    assert said.soc > 0.9 and 600 / 3600 - 0.01 < said.cycles < 1


@pytest.mark.parametrize(("small", "later"), [(False, (False, "lipo")), (False, (True,)), (True, (False,))])
def test_another_model_or_build_starts_from_what_was_learned(firmware, small, later):
    before = learn(firmware(small))
    restored, first = firmware(*later)(("restore", "state.bin", 10), ("step", still_empty()))
    assert (restored.status, int(first.status) & SWAPPED) == (0, 0)
    assert (first.soh, first.soh_std, first.cycles) == pytest.approx(before[4:7], abs=0.005)
    assert first.soc == pytest.approx(before.soc, abs=0.02)


@both_builds
def test_another_build_knows_the_charger_and_keeps_the_health_through_a_charge(firmware, small):
    learn(firmware(not small))
    ten_minutes_early = np.flatnonzero(worn().is_full)[-1] - 60
    said = firmware(small)(("restore", "state.bin", 10), ("step", part(before_last_charge(), ten_minutes_early)))[1]
    assert said.soh == pytest.approx(WORN_SOH, abs=0.03)
    assert said.full_s == pytest.approx(600, rel=0.25)  # Only earlier charges can tell where this charger stops.


@both_builds
def test_an_export_that_states_another_health_keeps_the_learned_one(firmware, small):
    before = learn(firmware(small))
    after = firmware(small, soh=0.95)(("restore", "state.bin", 10), ("step", still_empty()))[1]
    assert after.soh == pytest.approx(before.soh, abs=0.002)


@both_builds
def test_stating_the_same_health_changes_nothing_and_a_new_one_replaces_the_estimate(firmware, small):
    _, learned, same, new = firmware(small)(("soh", 0.9), ("step", part()), ("soh", 0.9), ("soh", 0.6))
    assert learned.soh == pytest.approx(WORN_SOH, abs=0.03)
    assert same.soh == learned.soh and new.soh == pytest.approx(0.6)


@both_builds
def test_another_pack_does_not_inherit_the_learned_health(firmware, small):
    used = firmware(small)(("step", part()), ("capacity", 2), ("step", resting(3.9)))[-1]
    assert used[:-1] == firmware(small)(("capacity", 2), ("step", resting(3.9)))[-1][:-1]


@both_builds
def test_a_fixed_pack_is_never_taken_for_another_whether_it_was_exported_or_set_so(firmware, small):
    calls = [("step", resting(3.6)), ("save", "state.bin"), ("restore", "state.bin", HOUR_S), ("step", resting(4.17))]
    loose, fixed = firmware(small), firmware(small, fixed_pack=True)
    assert loose(*calls)[-1].status == fixed(("fixed", 0), *calls)[-1].status == GAP | SWAPPED
    for said in (fixed(*calls)[-1], loose(("fixed", 1), *calls)[-1], firmware(not small)(*calls[2:])[-1]):
        assert said.status == GAP and said.soc > 0.9


@both_builds
def test_a_save_of_version_2_still_opens(firmware, small):
    """The small build saved it from a simulated NMC cell at 75 % health, which was empty after 4.27 cycles."""
    Path("state.bin").write_bytes((FIXTURES / "state_v2/state.bin").read_bytes())
    restored, said = firmware(small)(("restore", "state.bin", HOUR_S), ("step", resting(4.17)))
    assert (restored.status, said.status) == (0, GAP) and said.soc > 0.9
    assert said.soh == pytest.approx(0.75, abs=0.03) and said.cycles == pytest.approx(4.27, rel=0.03)


def test_the_small_build_opens_a_save_of_version_1(tmp_path, firmware):
    """The state is that of a 6-cell LiPo pack at half charge."""
    Path("state.bin").write_bytes((FIXTURES / "state_v1/state.bin").read_bytes())
    restored, said = firmware(True, "lipo")(("restore", "state.bin", 60), ("step", resting(23.0)))
    assert (restored.status, said.status) == (0, GAP) and said.soc == pytest.approx(0.5, abs=0.03)


@both_builds
def test_damage_to_either_summary_is_refused_by_another_build(firmware, small):
    firmware(not small)(("step", resting(3.9)), ("save", "state.bin"))
    content = Path("state.bin").read_bytes()
    places = [*range(0, SUMMARIES_BYTES, 7), SUMMARIES_BYTES - 1, SUMMARIES_BYTES]
    for at in places:
        Path(f"at{at}.bin").write_bytes(content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :])
    *damaged, beyond = (said.status for said in firmware(small)(*(("restore", f"at{at}.bin", 5) for at in places)))
    assert set(damaged) == {BAD_SAVE} and beyond == 0


def test_the_small_builds_queue_changes_nothing(firmware):
    assert firmware(True)(("queue", part(stop=900))) == firmware(True)(("step", part(stop=900)))


def test_the_small_build_tells_of_missing_readings(firmware):
    no_current = Log(np.arange(10.0), np.full(10, 3.9), np.full(10, np.nan))
    calls = [("fixed", 1), *(("step", log) for log in (resting(3.9), resting(0.0), resting(3.9), no_current))]
    faults = [said.fault for said in firmware(True)(*calls)]
    assert faults == [Fault.NO_READING, Fault.NONE, Fault.NO_READING, Fault.NONE, Fault.CURRENT]


def test_no_input_poisons_the_small_build(firmware):
    rng = np.random.default_rng(0)
    noise = rng.uniform([0, 0, -300], [40, 5.5, 300], (20_000, 3)).astype("<f4")
    is_wild = rng.random(noise.shape) < 0.1
    noise[is_wild] = rng.integers(2**32, size=is_wild.sum(), dtype="<u4").view("<f4")
    noise.tofile("noise.bin")
    wild, rested = firmware(True)(("step", "noise.bin"), ("step", resting(3.9, 2 * HOUR_S)))
    assert np.isfinite([*wild[:-1], *rested[:-1]]).all() and 0 <= wild.soc <= 1 and 0 < rested.soc < 1

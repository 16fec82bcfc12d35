"""Readings that cannot be true: through `score`, `Gauge.step` and the header, trained and untrained."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from cellgauge import Fault, Gauge, Log, Pack, chemistry_model, read_log, score, simulate_flight
from cellgauge.export.verify import verify
from cellgauge.simulation.faults import HOPEFUL_FAULTS, confidently_wrong, with_fault
from tests.support import REAL_FILES, joined, needs_cc, needs_real_files


def fly(*pack, **options):
    return simulate_flight(*pack, rate_hz=2, **options)


def current_from_200_s(change):
    log, soc = fly(final_soc=0.1)
    return replace(log, current_a=np.where(log.time_s > 200, change(log.current_a), log.current_a)), soc


def unsettled(**first):
    """Return a flight whose log begins in mid-air, at a SoC of about 60 %."""
    log, soc = simulate_flight(rate_hz=5, final_soc=0.4)
    log, channels = log.select(slice(1800, None)), {}
    for name, factors in first.items():
        channels[name] = getattr(log, name) * np.r_[factors, np.ones(len(log) - len(factors))]
    return replace(log, **channels), soc[1800:]


def dead_from_a_start_in_flight():
    log, soc = fly(final_soc=0.1)
    return replace(log.select(slice(300, None)), current_a=np.zeros(len(log) - 300)), soc[300:]


def scaled(flown, **factors):
    return replace(flown.log, **{name: getattr(flown.log, name) * it for name, it in factors.items()}), flown.soc


def lost_voltage():
    log, soc = fly(final_soc=0.4)
    return replace(log, voltage_v=np.where(log.time_s > 300, np.nan, log.voltage_v)), soc


# Each case has a log and its true SoC, and some faults. The gauge must give one of those at the end of the log.
WRONG_COUNT = (Fault.CURRENT, Fault.CAPACITY)
SITUATIONS = {
    "stuck at zero": (lambda: current_from_200_s(np.zeros_like), (Fault.CURRENT,)),
    "dead from the start": (dead_from_a_start_in_flight, (Fault.CURRENT,)),
    "missing": (lambda: current_from_200_s(lambda it: np.nan * it), (Fault.CURRENT,)),
    "rolls over": (lambda: current_from_200_s(lambda it: it % 6.5), WRONG_COUNT),
    "saturates": (lambda: current_from_200_s(lambda it: np.minimum(it, 5)), WRONG_COUNT),
    "misses half the load": (lambda: current_from_200_s(lambda it: it / 2), WRONG_COUNT),
    "capacity in mAh": (lambda: scaled(fly(final_soc=0.06), current_a=0.001), WRONG_COUNT),
    "too few cells": (lambda: scaled(fly(initial_soc=0.9, final_soc=0.8), voltage_v=1.2), (Fault.CELLS,)),
    "no voltage": (lost_voltage, (Fault.NO_READING,)),
    "Li-ion": (lambda: fly(Pack(chemistry="nmc"), hover_c=1, final_soc=0.3), (Fault.CAPACITY, Fault.CURVE)),
    "emptier pack at once": (lambda: joined([fly(final_soc=0.9), fly(initial_soc=0.35)], 0.5), ()),
    "emptier pack in 20 s": (lambda: joined([fly(final_soc=0.6), fly(initial_soc=0.35)], 20), ()),
    "emptier pack in 60 s": (lambda: joined([fly(final_soc=0.5), fly(initial_soc=0.25)], 60), ()),
    "full pack in 8 s": (lambda: joined([fly(final_soc=0.3), fly(final_soc=0.7)], 8), ()),
    "plug-in ramp": (lambda: unsettled(voltage_v=np.linspace(0.3, 0.95, 5)), ()),
    "low first voltage": (lambda: unsettled(voltage_v=[0.75]), ()),
    "high first voltage": (lambda: unsettled(voltage_v=[1.15]), ()),
    "wild first current": (lambda: unsettled(current_a=[20]), ()),
    "C/100": (lambda: Pack().run(0.05, current_a=np.full(15_500, 0.022), noise_v=0.001, noise_a=0.002), ()),
}
MISREAD = ("too few cells", "Li-ion")  # With the wrong curve, only the fault can be right, and not the SoC.


@cache
def situation(name):
    log, soc = SITUATIONS[name][0]()
    return replace(log, cell_voltages_v=None, discharged_ah=None), soc


@pytest.mark.parametrize("name", SITUATIONS)
def test_a_whole_log_ends_in_the_band_and_names_its_fault(any_model, name):
    (log, soc), faults = situation(name), SITUATIONS[name][1]
    scores = score(any_model, log)
    assert scores.fault[-1] in (faults or (Fault.NONE,))
    assert name in MISREAD or abs(scores.soc[-1] - soc[-1]) <= max(1.96 * scores.soc_std[-1], 0.025)
    assert faults or abs(scores.soc[-1] - soc[-1]) < (0.08 if name == "C/100" else 0.07)  # It looks like an offset.


@pytest.mark.parametrize("name", SITUATIONS)
def test_sample_by_sample_gives_the_same(any_model, name):
    log, gauge = situation(name)[0].select(slice(2000)), Gauge(any_model)
    for sample in zip(log.time_s, log.voltage_v, log.current_a, log.temperature_c, strict=True):
        estimate = gauge.step(*sample)
    scores = score(any_model, log)
    assert (estimate.soc, estimate.soc_std) == pytest.approx((scores.soc[-1], scores.soc_std[-1]))
    assert estimate.fault is Fault(scores.fault[-1])


@needs_cc
@pytest.mark.parametrize("name", SITUATIONS)
def test_the_header_gives_the_same(any_model, name):
    result = verify(any_model, situation(name)[0])
    assert result.agrees, result


@pytest.mark.parametrize("name", ["stuck at zero", "missing", "no voltage"])
def test_the_time_left_goes_on_falling(any_model, name):
    scores = score(any_model, situation(name)[0])
    flying = -40  # This is before the landing, after which the voltage recovers and the load is no longer a flight's.
    assert scores.safe_s[flying] < scores.safe_s[190] - 250 and scores.safe_s[-1] < scores.safe_s[190] / 2
    assert scores.remaining_s[-1] < scores.remaining_s[190] - 200


@pytest.mark.parametrize("name", ["plug-in ramp", "low first voltage", "high first voltage", "wild first current"])
def test_an_unsettled_start_is_forgotten_within_seconds(any_model, name):
    log, soc = situation(name)
    scores = score(any_model, log)
    settled = score(any_model, unsettled()[0])
    assert scores.soc[5] == pytest.approx(settled.soc[5], abs=0.02)
    assert scores.soc[5] == pytest.approx(soc[25], abs=1.96 * scores.soc_std[5])


def test_skipped_time_widens_the_band(model):
    log = fly().log
    heard = log.select(np.sin(log.time_s / 8) > 0.8)
    assert score(model, heard).soc_std[-1] > 1.05 * score(model, log).soc_std[-1]


def test_before_the_first_sample_nothing_is_trusted(any_model):
    assert Gauge(any_model).step(0, np.nan, 1).fault is Fault.NO_READING


@pytest.mark.parametrize("kind", HOPEFUL_FAULTS)
def test_random_faults_in_simulated_flights_are_caught(any_model, kind):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        pack = Pack(temperature_c=rng.uniform(10, 30), resistance_scale=rng.uniform(0.9, 1.2))
        log, soc = fly(pack, hover_c=rng.uniform(3.5, 5), final_soc=0.12, seed=seed)
        faulty = with_fault(log, kind, rng)
        scores = score(any_model, faulty)
        is_hopeful = scores.soc > np.interp(scores.time_s, log.time_s, soc)
        assert not (confidently_wrong(scores.columns(), faulty, soc, 2.2) & is_hopeful).any(), seed


@needs_real_files
@pytest.mark.parametrize("kind", HOPEFUL_FAULTS)
def test_random_faults_in_real_flights_are_caught(kind):
    untrained, rng = chemistry_model("lipo", cells=4, capacity_ah=3.5), np.random.default_rng(0)
    misses = 0
    for path in sorted((REAL_FILES / "bench/data/drone/test").iterdir()):
        faulty = with_fault(log := read_log(path), kind, rng)
        misses += confidently_wrong(score(untrained, faulty).columns(), faulty, 1 - log.discharged_ah / 3.5, 3.5).any()
    # A third of the load, missed from take-off, looks like a pack that sags more.
    assert misses <= (2 if kind == "partial" else 0)


def test_sound_flights_are_never_flagged(any_model):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        pack = Pack(temperature_c=rng.uniform(5, 35), resistance_scale=rng.uniform(0.8, 1.4), soh=rng.uniform(0.9, 1))
        log = fly(pack, initial_soc=rng.uniform(0.5, 1), hover_c=rng.uniform(3, 6), seed=seed).log
        assert not score(any_model, log.select(slice(rng.integers(2) * 100, None))).fault.any(), seed


def test_a_month_of_charge_rest_and_flight_stays_in_the_band(any_model):
    rng, days, soc = np.random.default_rng(0), [], 1.0
    for day in range(30):
        days.append(fly(initial_soc=soc, final_soc=rng.uniform(0.15, 0.4), seed=day))
        charging_steps = int((0.995 - days[-1].soc[-1]) * 180)
        current_a = np.repeat([0, -2.2, 0], [100, charging_steps, 4000])
        days.append(Pack().run(0.05, current_a=current_a, soc=days[-1].soc[-1], noise_a=0.008, noise_v=0.001, seed=day))
        soc = days[-1].soc[-1]
    log, truth = joined(days[:-1], 2)
    scores = score(any_model, Log(log.time_s, log.voltage_v, log.current_a + 0.01, log.temperature_c))
    is_held = np.abs(scores.soc - np.interp(scores.time_s, log.time_s, truth)) <= 1.96 * scores.soc_std
    assert is_held[-1] and is_held.mean() > 0.95 and not scores.fault.any()
    assert scores.soc[-1] == pytest.approx(truth[-1], abs=0.03 if any_model.is_trained else 0.05)


def test_a_collapse_that_looks_like_a_missed_load_is_still_remembered(any_model):
    """A cell gives way at once, under a load that does not change."""
    log = simulate_flight(hover_c=4.4, final_soc=0.3).log.select(slice(4400))
    log = replace(log, voltage_v=log.voltage_v - np.interp(log.time_s, [360, 362, 440], [0, 0.7, 2.6]))
    scores, drawn_ah = score(any_model, replace(log, cell_voltages_v=None)), log.counted_ah()[-1]
    assert (scores.fault == 1).any() and scores.memory.cutoffs == 1
    assert 0.8 * drawn_ah < scores.memory.usable_ah < 1.02 * drawn_ah

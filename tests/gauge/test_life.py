"""A pack in service: charges, rests, gaps and wear. The truth comes from `cellgauge.simulation.life`."""

from dataclasses import replace

import numpy as np
import pytest

import cellgauge
from cellgauge.data.chemistry import CHEMISTRIES
from cellgauge.gauge.replay import trace_log
from cellgauge.simulation.life import Sensor, Spell, simulate_life, typical_cell
from tests.support import joined

HOUR_S = 3600
DAY_S = 24 * HOUR_S
CHEAP_SENSOR = Sensor(gain=1.01, offset_c=0.002, bias_v=0.005)


def model_of(chemistry):
    return cellgauge.chemistry_model(chemistry, cells=1, capacity_ah=1.0)


def cell_of(chemistry, **changes):
    return typical_cell(CHEMISTRIES[chemistry])._replace(**changes)


def full_charge(chemistry, current_c=0.5):
    return Spell(-current_c, limit_v=CHEMISTRIES[chemistry].charge_limit_v, end_c=0.03)


def cycles(chemistry, count, until_soc=np.nan):
    discharge = Spell(0.7, until_soc=until_soc, limit_v=CHEMISTRIES[chemistry].cutoff_v)
    return [Spell(0, 300), *[discharge, Spell(0, 900), full_charge(chemistry), Spell(0, 900)] * count]


def answers_to(model, log, **settings):
    """Return the gauge's newest answer at each sample."""
    trace = trace_log(model, log, **settings)
    return trace.answers[np.searchsorted(trace.ticks.sample, np.arange(len(log)), "right") - 1]


def coverage(answers, life):
    return np.mean(np.abs(answers["soc"] - life.soc) <= 1.96 * answers["soc_std"])


@pytest.mark.parametrize("chemistry", ["lipo", "nmc", "lfp"])
def test_the_health_and_the_soc_follow_a_fading_cell(chemistry):
    cell = cell_of(chemistry, fade_per_cycle=0.008, hysteresis_v=0.015)
    life = simulate_life(cell, cycles(chemistry, 35), step_s=20, sensor=CHEAP_SENSOR)
    answers = answers_to(model_of(chemistry), life.log)
    late = life.log.time_s > DAY_S
    assert life.soh[-1] < 0.78
    assert np.abs(answers["soh"] - life.soh)[late].max() < 0.04
    assert np.sqrt(np.mean((answers["soc"] - life.soc)[late] ** 2)) < 0.025
    assert coverage(answers, life) > 0.9
    assert not answers["swapped"].any()
    assert np.mean(answers["fault"] != 0) < 0.01


def test_the_cycles_are_the_charge_that_was_drawn():
    life = simulate_life(cell_of("nmc"), cycles("nmc", 6, until_soc=0.5), step_s=20)
    assert answers_to(model_of("nmc"), life.log)["cycles"][-1] == pytest.approx(3.0, abs=0.06)


@pytest.mark.parametrize("chemistry", ["lipo", "nmc", "lfp"])
def test_a_tapered_charge_fills_a_faded_pack(chemistry):
    life = simulate_life(cell_of(chemistry, soh=0.7), [full_charge(chemistry), Spell(0, 600)], initial_soc=0.3)
    answers = answers_to(model_of(chemistry), life.log)
    assert answers["soc"][-1] > 0.995
    assert answers["usable_soc"][-1] > 0.99
    assert answers["soc"][life.soc < 0.9].max() < 0.99


@pytest.mark.parametrize("charge", [Spell(-1.0, until_soc=0.8), Spell(-0.5, limit_v=4.05, end_c=0.02)])
def test_a_charge_that_is_cut_short_or_tapers_low_does_not(charge):
    life = simulate_life(cell_of("nmc"), [Spell(0, 300), charge, Spell(0, 1800)], initial_soc=0.3)
    assert answers_to(model_of("nmc"), life.log)["soc"][-1] == pytest.approx(life.soc[-1], abs=0.05)


def test_the_time_to_full_is_learned_from_earlier_charges():
    life = simulate_life(cell_of("nmc", series=0.15), cycles("nmc", 4, until_soc=0.3), sensor=CHEAP_SENSOR)
    answers = answers_to(model_of("nmc"), life.log)
    left_s = life.log.time_s[life.is_full][-1] - life.log.time_s
    judged = (left_s > 600) & (left_s < 1.4 * HOUR_S)
    assert answers["is_charging"][judged].all()
    np.testing.assert_allclose(answers["full_s"][judged], left_s[judged], rtol=0.15)
    assert np.isnan(answers["full_s"][life.log.current_a > 0.5][10:]).all()


@pytest.mark.parametrize("offset_c", [0.005, -0.005])
def test_weeks_of_rest_measure_the_sensors_offset(offset_c):
    spells = [Spell(0, 21 * DAY_S)]
    life = simulate_life(cell_of("nmc"), spells, initial_soc=0.67, step_s=300, sensor=Sensor(offset_c=offset_c))
    answers = answers_to(model_of("nmc"), life.log)
    assert np.abs(answers["soc"] - 0.67).max() < 0.06
    assert coverage(answers, life) == 1
    assert not answers["fault"].any()


def test_the_band_is_wider_on_lfps_plateau_than_on_a_sloping_curve():
    spells = [Spell(0.2, until_soc=0.45), Spell(0, HOUR_S), Spell(-0.2, until_soc=0.6), Spell(0, HOUR_S)] * 8
    stds = {}
    for chemistry in ("lfp", "nmc"):
        life = simulate_life(cell_of(chemistry, hysteresis_v=0.02), spells, initial_soc=0.6, step_s=60)
        answers = answers_to(model_of(chemistry), life.log)
        assert coverage(answers, life) > 0.95
        stds[chemistry] = answers["soc_std"][-1]
    assert stds["lfp"] > 1.5 * stds["nmc"]


def test_the_band_grows_with_the_time_since_the_last_anchor():
    partial = [Spell(0.3, until_soc=0.5), Spell(0, HOUR_S), Spell(-0.3, until_soc=0.8), Spell(0, HOUR_S)]
    life = simulate_life(cell_of("lfp"), cycles("lfp", 2) + partial * 20, step_s=60)
    answers = answers_to(model_of("lfp"), life.log)
    stds = answers["soc_std"][np.abs(life.soc - 0.7) < 0.02]
    assert stds[-1] > 1.5 * stds.min()


def without(life, is_left_out):
    return life.log.select(~is_left_out), life.soc[~is_left_out], life.soh[~is_left_out]


@pytest.mark.parametrize("fixed_pack", [False, True])
def test_a_charge_while_the_gauge_is_off_erases_nothing(fixed_pack):
    life = simulate_life(cell_of("nmc", soh=0.75), [*cycles("nmc", 4), Spell(0.5, 1800)], step_s=10)
    time_s = life.log.time_s
    log, soc, _ = without(life, (time_s > time_s[life.is_spent][-1] + 300) & (time_s < time_s[-200]))
    answers = answers_to(model_of("nmc"), log, fixed_pack=fixed_pack)
    assert not answers["swapped"].any()
    assert answers["soh"][-1] == pytest.approx(0.75, abs=0.03)
    assert answers["soc"][-1] == pytest.approx(soc[-1], abs=0.03)


def test_a_fuller_pack_after_a_gap_is_another_one_unless_the_pack_is_fixed():
    spells = [Spell(0, 60), Spell(1, until_soc=0.4), Spell(0, 60), full_charge("nmc"), Spell(0, 600), Spell(1, 900)]
    life = simulate_life(cell_of("nmc"), spells, step_s=2)
    log, soc, _ = without(life, life.log.current_a < -0.01)
    assert answers_to(model_of("nmc"), log)["swapped"].any()
    answers = answers_to(model_of("nmc"), log, fixed_pack=True)
    assert not answers["swapped"].any()
    assert answers["soc"][-1] == pytest.approx(soc[-1], abs=0.04)


@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
def test_a_night_switched_off_under_load_draws_nothing(chemistry):
    life = simulate_life(cell_of(chemistry), [Spell(0, 60), Spell(0.15, until_soc=0.4)], step_s=20)
    log = replace(life.log, time_s=life.log.time_s + 10 * HOUR_S * (life.soc < 0.7))
    answers = answers_to(model_of(chemistry), log)
    assert not answers["swapped"].any()
    assert answers["soc"][-1] == pytest.approx(0.4, abs=0.06)


def test_a_load_that_went_on_through_a_gap_is_counted():
    life = simulate_life(cell_of("nmc"), [Spell(0, 60), Spell(0.15, until_soc=0.3)], step_s=20)
    log, _, _ = without(life, (life.soc < 0.8) & (life.soc > 0.4))
    answers = answers_to(model_of("nmc"), log)
    assert not answers["swapped"].any()
    assert answers["soc"][-1] == pytest.approx(0.3, abs=0.06)


def test_the_voltage_leads_through_a_charge_that_bypasses_the_sensor():
    spells = [Spell(0, 60), Spell(0.5, until_soc=0.3), Spell(-0.5, until_soc=0.85), Spell(0.5, until_soc=0.6)]
    life = simulate_life(cell_of("nmc"), spells, step_s=5)
    answers = answers_to(model_of("nmc"), replace(life.log, current_a=life.log.current_a.clip(0)))
    assert not answers["swapped"].any()
    assert answers["soc"][-1] == pytest.approx(0.6, abs=0.07)


def test_a_counted_charge_raises_the_soc_although_the_load_bypasses_the_sensor():
    spells = [Spell(0, 60), Spell(0.5, until_soc=0.4), Spell(-0.4, until_soc=0.9), Spell(0.5, until_soc=0.5)]
    life = simulate_life(cell_of("nmc"), spells, step_s=2)
    answers = answers_to(model_of("nmc"), replace(life.log, current_a=life.log.current_a.clip(None, 0)))
    assert answers["soc"][-1] == pytest.approx(0.5, abs=0.15)


def test_a_sensor_that_loses_half_its_gain_in_service_does_not_leave_the_soc_hopeful():
    life = simulate_life(cell_of("nmc"), [*cycles("nmc", 3), Spell(0.7, until_soc=0.25)], step_s=10)
    is_faulty = life.log.time_s > life.log.time_s[life.is_full][-1]
    log = replace(life.log, current_a=life.log.current_a * np.where(is_faulty, 0.5, 1))
    last = answers_to(model_of("nmc"), log)[-1]
    assert last["soc"] - 1.96 * last["soc_std"] < 0.25


def test_a_hold_at_the_cutoff_is_no_fault_of_the_current():
    spells = [Spell(0, 60), Spell(2, limit_v=2.3), *[Spell(c, 30) for c in (1, 0.5, 0.2, 0.1)], Spell(0, 600)]
    life = simulate_life(cell_of("lfp"), spells, step_s=1)
    answers = answers_to(model_of("lfp"), life.log)
    assert cellgauge.Fault.CURRENT not in answers["fault"]
    assert not answers["swapped"].any()
    assert answers["soc"][-1] == pytest.approx(life.soc[-1], abs=0.03)


def test_the_memory_holds_the_same_health_and_the_next_run_starts_from_it():
    life = simulate_life(cell_of("nmc", soh=0.75), cycles("nmc", 4), step_s=20)
    model = model_of("nmc")
    first = cellgauge.score(model, life.log)
    assert first.memory.held_ah == pytest.approx(first.soh[-1], abs=1e-6)
    assert first.memory.usable_ah == pytest.approx(0.75, abs=0.04)
    second = cellgauge.score(model, life.log.select(slice(150)), memory=first.memory)
    assert second.soh[0] == pytest.approx(first.soh[-1], abs=1e-6)
    assert second.soh_std[0] < 0.03
    assert second.soc[-1] == pytest.approx(life.soc[149], abs=0.04)


def test_a_saved_gauge_goes_on_exactly_in_service():
    log = simulate_life(cell_of("nmc", soh=0.8), cycles("nmc", 2), step_s=60).log
    model = model_of("nmc")
    samples = list(zip(log.time_s, log.voltage_v, log.current_a, strict=True))
    gauge = cellgauge.Gauge(model, fixed_pack=True)
    for sample in samples[:-60]:
        gauge.step(*sample)
    restored = cellgauge.Gauge.restore(model, gauge.save())
    for sample in samples[-60:]:
        estimate = gauge.step(*sample)
        np.testing.assert_equal(restored.step(*sample).as_dict(), estimate.as_dict())
    assert estimate.full_ah == pytest.approx(0.8, abs=0.04)
    assert estimate.remaining_ah == pytest.approx(0.8, abs=0.04)


def test_a_model_trained_on_flights_stays_honest_in_light_use(model):
    partial = [Spell(0.1, until_soc=0.35), Spell(0, HOUR_S), Spell(-0.3, until_soc=0.85), Spell(0, 3 * HOUR_S)]
    life = simulate_life(cell_of(model.chemistry, soh=0.85), partial * 7, step_s=30, sensor=CHEAP_SENSOR)
    answers = answers_to(model.for_pack(cells=1, capacity_ah=1.0), life.log)
    assert coverage(answers, life) > 0.9
    assert answers["soc_std"].mean() < 0.05


@pytest.mark.parametrize("seed", range(12))
def test_any_life_keeps_every_answer_possible_and_mostly_within_the_band(seed):
    rng = np.random.default_rng(seed)
    chemistry = ("lipo", "nmc", "lfp")[seed % 3]
    limits = CHEMISTRIES[chemistry]
    spells = [Spell(0, 600)]
    for _ in range(12):
        load = Spell(rng.uniform(0.1, 1.5), until_soc=rng.uniform(-0.1, 0.5), limit_v=limits.cutoff_v, roughness=0.3)
        charge = full_charge(chemistry, rng.uniform(0.2, 1))._replace(until_soc=rng.uniform(0.6, 1.3))
        spells += [load, Spell(0, rng.exponential(HOUR_S)), charge, Spell(0, rng.exponential(3 * HOUR_S))]
    cell = cell_of(chemistry, soh=rng.uniform(0.7, 1.05), hysteresis_v=rng.uniform(0, 0.03), fade_per_cycle=0.002)
    sensor = Sensor(gain=rng.normal(1, 0.01), offset_c=rng.normal(0, 0.003), bias_v=rng.normal(0, 0.005))
    life = simulate_life(cell, spells, step_s=rng.choice([15, 60]), sensor=sensor, seed=seed)
    answers = answers_to(model_of(chemistry), life.log, fixed_pack=True)
    for name in ("soc", "usable_soc"):
        assert ((answers[name] >= 0) & (answers[name] <= 1)).all()
    assert (answers["available_w"] >= 0).all()
    assert (answers["full_s"][answers["is_charging"]] >= 0).all()
    assert coverage(answers, life) > 0.85
    assert abs(answers["soh"][-1] - life.soh[-1]) < 3 * answers["soh_std"][-1]


@pytest.mark.parametrize(("chemistry", "soc"), [("nmc", 0.8), ("nmc", 0.2), ("lfp", 0.5), ("lipo", 0.5)])
def test_the_available_power_can_be_drawn_for_ten_seconds_and_twice_as_much_cannot(chemistry, soc):
    cutoff_v = CHEMISTRIES[chemistry].cutoff_v
    before = [Spell(0, 60), *[Spell(current_c, 10) for current_c in (2, 0.2)] * 20, Spell(1, until_soc=soc)]
    cell = cell_of(chemistry, diffusion_s=20.0)
    power_w = answers_to(model_of(chemistry), simulate_life(cell, before, step_s=1).log)["available_w"][-1]

    def last_voltage_v(current_c):
        return simulate_life(cell, [*before, Spell(current_c, 10)], step_s=1).log.voltage_v[-1]

    assert last_voltage_v(power_w / cutoff_v) > cutoff_v
    assert last_voltage_v(2 * power_w / cutoff_v) < cutoff_v


def test_a_compressors_pauses_count_toward_the_time_left():
    life = simulate_life(cell_of("lfp"), [Spell(0.06, 900), Spell(0.001, 1800)] * 50, step_s=30)
    answers = answers_to(model_of("lfp"), life.log)
    left_s = life.log.time_s[np.argmax(life.soc < 0.2 + 0.05)] - life.log.time_s
    left_s += 0.05 / (0.062 / 3) * HOUR_S
    judged = (life.log.time_s > 7 * HOUR_S) & (life.soc > 0.5)
    np.testing.assert_allclose(answers["remaining_s"][judged], left_s[judged], rtol=0.2)


@pytest.mark.parametrize(
    "light_use",
    [
        [Spell(0.02, 900, roughness=0.3), Spell(0.003, 600), Spell(0.01, 1200)] * 30,
        [Spell(0.03, 600), Spell(0, 1800)] * 30,
    ],
)
def test_a_flight_after_light_use_is_forecast_at_its_own_load(light_use):
    flight = Spell(2.0, limit_v=CHEMISTRIES["nmc"].cutoff_v, roughness=0.05)
    life = simulate_life(cell_of("nmc"), [*light_use, flight], step_s=5)
    answers = answers_to(model_of("nmc"), life.log)
    time_s = life.log.time_s
    left_s = time_s[-1] - time_s
    judged = (time_s > time_s[np.argmax(life.log.current_a > 1)] + 20) & (left_s > 200)
    np.testing.assert_allclose(answers["empty_s"][judged], left_s[judged], rtol=0.3)
    assert np.mean(answers["safe_s"][judged] <= left_s[judged]) > 0.95


def test_each_flight_of_a_fixed_pack_is_learned_and_forecast_although_its_charge_was_not_logged():
    first, second = (cellgauge.simulate_flight(rate_hz=2, hover_c=7, final_soc=0.4, seed=seed).log for seed in (1, 2))
    log = joined([(first, []), (second, [])], pause_s=HOUR_S)[0]
    scores = cellgauge.score(cellgauge.chemistry_model("lipo", cells=4, capacity_ah=2.2), log, fixed_pack=True)
    assert scores.memory.flights == 2
    is_flying = (scores.time_s > HOUR_S) & (np.interp(scores.time_s, log.time_s, log.current_a) > 5 * 2.2)
    assert scores.empty_s[is_flying].max() < 2 * HOUR_S / 7


def test_a_drones_waits_on_the_ground_do_not_count_as_flying_time():
    hops = [Spell(4, 120, roughness=0.05), Spell(0, 1200)] * 5
    life = simulate_life(cell_of("lipo"), [Spell(0, 60), *hops, Spell(4, 30)], step_s=1)
    flying_s = life.soc[-1] / 4 * HOUR_S
    assert answers_to(model_of("lipo"), life.log)["empty_s"][-1] < 1.2 * flying_s

"""Checks the analysis of logs that charge, rest and float, on a circuit whose every part is known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from cellgauge import CellgaugeError, Fault, Log, chemistry_model, estimate_health
from cellgauge.analysis.assess import ScoreOptions, assess
from cellgauge.analysis.capacity import fit_capacity
from cellgauge.analysis.count_checks import first_miscount
from cellgauge.analysis.identify import PackOptions
from cellgauge.analysis.outline import outline_of
from cellgauge.analysis.sizing import size_for_log
from cellgauge.analysis.stretch import stretch_of
from cellgauge.data.chemistry import CHEMISTRIES
from cellgauge.features.row import STEP, USED
from cellgauge.gauge.replay import LogFeatures

RATED_AH = 10.0
HOUR_S = 3600
DAY = [(0.3, 2), (0, 4), (-0.4, 1.5), (0, 4)]  # Each spell is a current in C, and its hours.


def logged(spells, chemistry="nmc", *, cells=4, soc=0.9, step_s=60, ocv_v=None, seed=0):
    """Return the log of a cell with a series resistance and one RC pair, behind noisy sensors."""
    rng = np.random.default_rng(seed)
    known = CHEMISTRIES[chemistry]
    current_c = np.concatenate([np.full(round(hours * HOUR_S / step_s), float(it)) for it, hours in spells])
    current_c *= 1 + 0.1 * (current_c > 0) * rng.normal(size=len(current_c))
    socs = soc - np.cumsum(current_c) * step_s / HOUR_S
    kept = np.exp(-step_s / 200)
    sag_v = known.resistance_ohm_ah * (current_c + lfilter([1 - kept], [1, -kept], current_c))
    cell_v = (ocv_v or known.ocv_v)(socs) - sag_v + 0.001 * rng.normal(size=len(socs))
    current_c += 0.0005 * rng.normal(size=len(socs))
    return Log(step_s * np.arange(len(socs)), cells * cell_v, RATED_AH * current_c)


def rows_of(log, chemistry="nmc"):
    model = chemistry_model(chemistry, cells=4, capacity_ah=RATED_AH)
    return model, LogFeatures(log).of(model).rows


def miscount(log, chemistry="nmc"):
    model, rows = rows_of(log, chemistry)
    return first_miscount(model, outline_of(rows))


def diagnosis(log, chemistry="nmc", cells=4):
    return assess(chemistry, log, ScoreOptions(pack=PackOptions(cells=cells, capacity_ah=RATED_AH))).diagnosis


def with_offset(log, offset_c):
    return replace(log, current_a=log.current_a + offset_c * RATED_AH)


@pytest.mark.parametrize("offset_c", [-0.005, 0, 0.005])
@pytest.mark.parametrize("spells", [DAY * 12, [(0.3, 1), (0, 400), (0.3, 1.5)]], ids=["cycles", "shelf"])
def test_an_offset_does_not_add_up_in_the_fitted_capacity(spells, offset_c):
    model, rows = rows_of(with_offset(logged(spells, step_s=300), offset_c))
    assert fit_capacity(model, rows).capacity_ah == pytest.approx(RATED_AH, rel=0.12)


def test_a_logger_that_slows_down_at_rest_has_no_gaps():
    log = logged([(0.3, 1), (0, 100), (0.3, 1)], step_s=10)
    is_kept = (log.current_a > 1) | (log.time_s % 600 == 0)
    assert not outline_of(rows_of(log.select(is_kept))[1]).is_blind[1:].any()


def test_a_log_that_only_charges_is_fitted_by_its_charge():
    model, rows = rows_of(logged([(0, 0.1), (-0.5, 1.4), (0, 0.1)], soc=0.2, step_s=10))
    fit = fit_capacity(model, rows)
    assert fit.capacity_ah == pytest.approx(RATED_AH, rel=0.12) and fit.start_soc == pytest.approx(0.2, abs=0.06)


def test_a_very_long_stretch_is_averaged_and_keeps_its_charge_and_time():
    span, rows = stretch_of(rows_of(logged([(0.025, 24)], step_s=10))[1])
    assert span.step > 1 and len(rows) <= 40_000
    assert rows[:, USED].sum() == pytest.approx(0.6, rel=0.01)
    assert rows[:, STEP].sum() == pytest.approx(24 * HOUR_S, rel=0.01)


@pytest.mark.parametrize("seed", range(20))
def test_no_sound_life_has_a_miscount(seed):
    rng = np.random.default_rng(seed)
    chemistry = ("nmc", "lfp", "lipo")[seed % 3]
    spells = []
    for depth in rng.uniform(0.1, 0.9, 4):
        load_c, charge_c = np.exp(rng.uniform(np.log(0.05), 0, 2))
        spells += [(load_c, depth / load_c), (0, rng.uniform(0, 9)), (-charge_c, depth / charge_c), (0, 1)]
    log = logged(spells, chemistry, soc=0.98, step_s=(40, 120)[seed % 2], seed=seed)
    assert miscount(with_offset(log, rng.normal(0, 0.003)), chemistry) is None


@pytest.mark.parametrize("step_s", [10, 300])
@pytest.mark.parametrize(
    ("sensor", "code", "hours"),
    [
        (lambda current_a: current_a.clip(min=0), "charge_unmeasured", 3),
        (np.abs, "charge_unmeasured", 3),
        (lambda current_a: current_a.clip(max=0), "load_unmeasured", 0),
    ],
)
def test_a_current_that_the_sensor_misses_is_named_with_its_moment(sensor, code, hours, step_s):
    log = logged([(0.2, 3), (-0.3, 2), (0.2, 1)], step_s=step_s)
    found = miscount(replace(log, current_a=sensor(log.current_a)))
    assert found.code == code and found.at_s == pytest.approx(hours * HOUR_S, abs=900)


@pytest.mark.parametrize("chemistry", ["nmc", "lfp"])
def test_a_charge_that_feeds_a_heater_is_named(chemistry):
    log = logged([(0.02, 10), (0, 6), (0.02, 10)], chemistry, soc=0.8)
    is_heating = (log.time_s >= 10 * HOUR_S) & (log.time_s < 16 * HOUR_S)
    found = miscount(replace(log, current_a=log.current_a - 0.4 * is_heating), chemistry)
    assert found.code == "charge_unanswered" and found.counted_ah == pytest.approx(6 * 0.4, rel=0.05)


def test_small_charges_that_feed_a_heater_day_after_day_are_named():
    log = logged([(0.01, 20), (0, 4)] * 3, soc=0.9)
    is_heating = log.time_s % (24 * HOUR_S) >= 20 * HOUR_S
    assert miscount(replace(log, current_a=log.current_a - 0.15 * is_heating)).code == "charge_unanswered"


def test_a_worn_pack_in_service_has_one_health_and_no_fault():
    log = logged(DAY * 6)
    worn = replace(log, current_a=0.7 * log.current_a)
    found = assess("nmc", worn, ScoreOptions(pack=PackOptions(cells=4, capacity_ah=RATED_AH)))
    assert abs(found.health.soh - 0.7) < min(2 * found.health.capacity_std_ah / RATED_AH, 0.05)
    assert not found.diagnosis.fault
    assert found.health.soh == found.scores.soh[-1] == estimate_health(found.model, worn).soh
    assert "capacity_disagrees" not in {finding.code for finding in found.findings}


def joined(first, second, pause_s):
    time_s = np.r_[first.time_s, second.time_s + first.time_s[-1] + pause_s]
    return Log(time_s, np.r_[first.voltage_v, second.voltage_v], np.r_[first.current_a, second.current_a])


def test_a_step_up_under_load_is_a_pack_that_joins_but_not_across_a_gap():
    alone, both = logged([(0.5, 1.2)], step_s=5), logged([(0.5, 0.5)], soc=0.65, step_s=5)
    found = miscount(joined(alone, both, 5))
    assert found.code == "parallel_pack_joined" and found.at_s == pytest.approx(1.2 * HOUR_S, abs=60)
    assert miscount(joined(alone, both, 2 * HOUR_S)) is None


def test_a_node_that_logs_only_while_awake_has_an_impossible_count():
    log = logged([(0.001, 500)], step_s=600)
    found = diagnosis(replace(log, current_a=np.full(len(log), 0.4)))
    assert found.fault == Fault.CURRENT and found.finding.counted_ah == pytest.approx(0.4 * 500, rel=0.02)


@pytest.mark.parametrize("offset_c", [-0.004, 0.004])
def test_an_offset_on_the_shelf_is_named_and_is_no_fault(offset_c):
    found = diagnosis(with_offset(logged([(0.3, 1), (0, 400), (0.3, 1)], step_s=300), offset_c))
    assert not found.fault and found.finding.offset_a == pytest.approx(offset_c * RATED_AH, rel=0.05)


@pytest.mark.parametrize(("chemistry", "cells"), [("nmc", 4), ("nmc", 7), ("lfp", 4), ("lfp", 16)])
@pytest.mark.parametrize(
    ("spells", "soc"), [(DAY * 5, 0.8), ([(0, 0.1), (-0.3, 2.8)], 0.15)], ids=["never full", "charge"]
)
def test_auto_finds_a_pack_in_service(chemistry, cells, spells, soc):
    log = with_offset(logged(spells, chemistry, cells=cells, soc=soc, step_s=120), 0.003)
    model = size_for_log("auto", LogFeatures(log), PackOptions(capacity_ah=RATED_AH)).model
    assert (model.chemistry, model.cells) == (chemistry, cells)


def test_auto_finds_a_cycling_bank_by_its_voltage_alone():
    log = logged([(0.04, 15), (-0.1, 6), (0, 3)] * 3, cells=14, step_s=300).without_current()
    assert size_for_log("auto", LogFeatures(log), PackOptions()).model.cells == 14


@pytest.mark.parametrize(("chemistry", "cells"), [("nmc", 7), ("lfp", 4)])
def test_auto_finds_a_pack_by_the_voltage_of_a_charge_alone(chemistry, cells):
    log = logged([(-0.2, 4.49)], chemistry, cells=cells, soc=0.1).without_current()
    model = size_for_log("auto", LogFeatures(log), PackOptions()).model
    assert (model.chemistry, model.cells) == (chemistry, cells)


def test_auto_does_not_take_a_long_string_for_a_full_one_of_fewer_cells():
    log = logged([(0, 0.02), (0.2, 0.7)], cells=36, soc=0.88, step_s=5)
    with pytest.raises(CellgaugeError, match="36 cells"):
        size_for_log("auto", LogFeatures(log), PackOptions())


@pytest.mark.parametrize("cells", [6, 12])
def test_auto_refuses_a_lead_acid_battery(cells):
    log = logged([(0, 0.1), (0.15, 4)], cells=cells, soc=1, ocv_v=lambda soc: 1.93 + 0.2 * soc)
    with pytest.raises(CellgaugeError, match=f"{2 * cells} V lead-acid"):
        size_for_log("auto", LogFeatures(log), PackOptions(capacity_ah=RATED_AH))


@pytest.mark.parametrize(("lowest_v", "after_a", "ran_out"), [(3.05, 20, False), (3.28, 20, False), (3.28, 0, True)])
def test_a_punch_just_before_the_log_ends_is_a_cutoff_only_if_the_load_stops(lowest_v, after_a, ran_out):
    samples = [50, 400, 4, 15]
    current_a = np.repeat([0, 20, 45, after_a], samples) * (1 + 0.01 * np.sin(np.arange(sum(samples))))
    cell_v = np.repeat([4.1, 3.7, lowest_v, 4.05 - after_a / 55], samples)
    log = Log(np.arange(len(cell_v)) / 10, 4 * cell_v, current_a)
    (discharge,) = assess("lipo", log, ScoreOptions(pack=PackOptions(cells=4, capacity_ah=RATED_AH))).discharges
    assert discharge.ran_out == ran_out

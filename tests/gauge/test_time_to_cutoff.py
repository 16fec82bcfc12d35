"""Usable charge and the times to the cut-off."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st
from numba import njit

import cellgauge
from cellgauge import CellgaugeError, Gauge, Pack, chemistry_model, score, simulate_flight
from cellgauge.gauge.endurance.memory import Prior, prior_cdf, prior_quantile
from tests.support import REAL_FILES, collapse, cutoff_s, lead_s, needs_real_files, rms


def at(scores, name, time_s):
    return np.interp(time_s, scores.time_s, getattr(scores, name))


@pytest.mark.parametrize("share", [0.6, 0.7, 0.85, 1.0])
def test_a_pack_never_met_is_caught_before_it_collapses(any_model, share):
    log = collapse(share)
    scores = score(any_model, log)
    assert 30 <= lead_s(scores, cutoff_s(log)) <= (150 if share < 1 else 210)
    assert at(scores, "usable_soc", cutoff_s(log)) < 0.02 and scores.empty_s[-1] == scores.safe_s[-1] == 0


def test_a_sound_flight_has_no_alarm(any_model):
    assert score(any_model, simulate_flight(final_soc=0.3, rate_hz=2).log).safe_s.min() > 60


def test_the_soc_keeps_its_meaning_whatever_the_cut_off(any_model, flight):
    low, high = (score(any_model.for_pack(cutoff_v=volts), flight[0]) for volts in (3.0, 3.6))
    np.testing.assert_array_equal(low.soc, high.soc)
    assert at(high, "empty_s", 100) < 0.9 * at(low, "empty_s", 100)


def test_a_cut_off_on_the_plateau_is_foreseen_and_stays_reached(any_model):
    log = simulate_flight(final_soc=0.1, rate_hz=2).log
    scores, end_s = score(any_model.for_pack(cutoff_v=3.62), log), cutoff_s(log, 3.62)
    assert lead_s(scores, end_s) > 45 and scores.usable_soc[scores.time_s > end_s + 60].max() == 0


def test_cold_and_a_heavy_load_leave_less_to_use(model):
    def usable(temperature_c, current_a):
        log = Pack(temperature_c=temperature_c).run(2, current_a=np.r_[np.zeros(20), np.full(4000, current_a)]).log
        return np.interp(1.1, log.discharged_ah[::2], score(model.for_pack(cutoff_v=3.45), log).usable_soc[:2010])

    assert usable(0, 9) < usable(25, 9) - 0.03 and usable(25, 25) < usable(25, 9) - 0.03


def test_with_cell_voltages_the_weakest_cell_rules(any_model):
    log = simulate_flight(Pack(cell_shares=(1, 0.7, 1, 1)), rate_hz=2, cutoff_v=3.3).log
    end_s = log.time_s[np.argmax(log.cell_voltages_v.min(axis=1) <= 3.3)]
    seen, unseen = score(any_model, log), score(any_model, replace(log, cell_voltages_v=None))
    assert at(seen, "usable_soc", end_s) < 0.01 and lead_s(seen, end_s) > max(lead_s(unseen, end_s), 45)
    gauge, samples = Gauge(any_model), zip(log.time_s, log.voltage_v, log.current_a, log.temperature_c, strict=True)
    live = [
        gauge.step(*it, cell_voltages_v=cells_v).safe_s
        for it, cells_v in zip(samples, log.cell_voltages_v, strict=True)
    ]
    np.testing.assert_allclose(
        np.array(live)[np.searchsorted(log.time_s, seen.time_s)], seen.safe_s, rtol=1e-4, atol=0.01
    )


def test_a_cell_monitor_that_starts_late_is_no_knee(any_model):
    log = simulate_flight(rate_hz=2, final_soc=0.35).log
    cells_v = log.voltage_v[:, None] / 4 + np.array([0.02, 0.02, 0.02, -0.06])
    cells_v[: len(log) * 3 // 4] = np.nan
    assert score(any_model, replace(log, cell_voltages_v=cells_v)).safe_s.min() > 60


def test_a_load_too_light_for_flight_is_still_watched(any_model):
    log = replace(Pack(cell_shares=(1, 1, 1, 0.7)).run(1, current_a=np.full(13_400, 0.44)).log, cell_voltages_v=None)
    scores = score(any_model, log)
    assert at(scores, "usable_soc", cutoff_s(log)) < 0.01 and at(scores, "empty_s", 3000) > 9000


def test_the_new_answers_are_causal_and_ordered(any_model):
    log = collapse()
    whole, half = score(any_model, log), score(any_model, log.select(slice(801)))
    for name in ("usable_soc", "empty_s", "safe_s"):
        np.testing.assert_allclose(getattr(half, name), getattr(whole, name)[: len(half.soc)], rtol=1e-5)
    assert (np.maximum(whole.safe_s, whole.remaining_s) <= whole.empty_s).all()


def test_an_estimate_still_unpacks_to_five(model):
    soc, *_, out_of_range = estimate = Gauge(model).step(0, 15.34, 0, 25)
    assert len(estimate) == len(type(estimate)._fields) == 5 and (soc, out_of_range) == (estimate.soc, False)
    assert estimate.usable_soc == pytest.approx(0.48, abs=0.08) and "safe_s=" in repr(estimate)


@pytest.mark.parametrize("volts", [13.2, 0.5, 4.0])
def test_a_cut_off_that_is_not_one_cells_is_refused(model, volts):
    with pytest.raises(CellgaugeError, match="voltage of one cell"):
        model.for_pack(cutoff_v=volts)


@given(st.lists(st.tuples(st.floats(0, 60), st.floats(4, 20), st.floats(-500, 500)), min_size=1, max_size=40))
def test_any_possible_samples_give_ordered_finite_answers(any_model, samples):
    gauge, time_s = Gauge(any_model), 0.0
    for step_s, voltage_v, current_a in samples:
        estimate = gauge.step(time_s := time_s + step_s, voltage_v, current_a)
        assert 0 <= estimate.usable_soc <= 1 and 0 <= estimate.safe_s <= estimate.empty_s < np.inf
        assert 0 <= estimate.remaining_s <= estimate.empty_s
    assert gauge.memory().usable_ah > 0


@njit
def _there_and_back(prior, left):
    return prior_cdf(prior, left), prior_quantile(prior, prior_cdf(prior, left))


@given(st.floats(-0.5, 1), st.floats(0.01, 0.3), st.floats(0.01, 0.3), st.floats(0, 2))
def test_the_prior_is_students_t_on_each_side(median, low_scale, high_scale, left):
    share, back = _there_and_back(Prior(median, low_scale, high_scale), left)
    expected = scipy.stats.t.cdf(left, 2, median, low_scale if left < median else high_scale)
    assert share == pytest.approx(expected) and back == pytest.approx(left, abs=1e-6)


@needs_real_files
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_four_real_collapses_in_five_are_warned_of_without_training(converted_datasets):
    data = cellgauge.datasets.load("amovfly")
    ran_out = data.table.dropna(subset="ran_out_s")
    logs = [log for log in data if log.serial in set(ran_out["pack"])]
    figures = cellgauge.evaluate("lipo", logs, remember=True, per_log=True).xs("gauge", level="method")
    assert len(ran_out) == 21 and figures.loc[ran_out.index, "warned"].mean(skipna=False) >= 80


@needs_real_files
def test_a_device_warns_of_the_real_collapses_that_the_readme_says():
    """A device cannot join a discharge that was logged in two files, so it warns of one collapse fewer."""
    folder, memories, leads_s, lost = REAL_FILES / "bench/data/packs/amovfly", {}, [], []
    gauge = chemistry_model("lipo", cells=4, capacity_ah=3.5)
    for row in pd.read_csv(folder / "index.csv").itertuples():
        log = cellgauge.read_log(folder / f"{row.log}.parquet")
        scores = score(gauge, log, memory=memories.get(row.pack))
        memories[row.pack], flown_s = scores.memory, log.time_s[log.current_a > 6]
        end_s = row.empty_at_s if row.empty_at_s > 0 else flown_s[-1]
        early_s = max(lead_s(scores, end_s), 0) if scores.safe_s.min() < 60 else 0
        leads_s += [early_s] * (row.empty_at_s > 0)
        lost.append(max(early_s - 60 * (row.empty_at_s > 0), 0) / (end_s - flown_s[0]))
    assert len(leads_s) == 21 and np.sum(np.array(leads_s) >= 30) >= 16 and np.mean(lost) <= 0.08
    assert memories["pack028"].usable_ah < 2.6 < 3 < memories["pack004"].usable_ah and rms(lost) < 0.2

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cellgauge
from cellgauge import Gauge, Log, Pack, chemistry_model, estimate_health, score, simulate_flight
from cellgauge.studies.jung import uneven_pack
from tests.support import errors, rms


def test_live_samples_give_what_the_whole_log_gives(model, flight):
    log, gauge = flight[0].select(slice(900)), Gauge(model)
    samples = zip(log.time_s, log.voltage_v, log.current_a, log.temperature_c, log.speed_mps, strict=True)
    live, scores = [gauge.step(*sample).by_name() for sample in samples], score(model, log)
    columns = scores.columns()
    for name in columns.keys() - {"time_s", "learned_soc"}:
        stepped = [live[k][name] for k in np.searchsorted(log.time_s, scores.time_s)]
        np.testing.assert_allclose(stepped, columns[name], rtol=1e-5, err_msg=name)


def test_no_estimate_depends_on_later_samples(model, flight):
    whole, half = score(model, flight[0]), score(model, flight[0].select(slice(2001)))
    np.testing.assert_allclose(half.soc, whole.soc[: len(half.soc)], atol=1e-6)


@pytest.mark.parametrize("rate_hz", [0.1, 1, 3, 10_000])
def test_any_rate_gives_a_row_each_second_that_has_samples(model, rate_hz):
    log, soc = simulate_flight(rate_hz=rate_hz, initial_soc=0.7, final_soc=0.5)
    scores = score(model, log)
    assert set(np.floor(log.time_s + 1e-9)) == set(np.floor(scores.time_s + 1e-9))
    assert rms(errors(scores, log, soc)) < 2


def test_time_and_distance_to_the_reserve(model, flight):
    (log, soc), scores = flight, score(model, flight[0], reserve=0.3)
    reached_s = log.time_s[np.argmax(soc <= 0.3)]
    flying = (scores.time_s > 90) & (scores.time_s < reached_s)
    assert np.abs(scores.remaining_s - (reached_s - scores.time_s))[flying].mean() < 12
    assert scores.remaining_m[200] / scores.remaining_s[200] == pytest.approx(log.speed_mps[200:2000].mean(), rel=0.1)
    assert scores.remaining_s[5] == pytest.approx(
        reached_s - 10, rel=0.2
    )  # On the ground, it assumes the typical load.
    assert scores.remaining_s[-1] == 0


def test_after_landing_the_time_left_holds_still(model):
    current_a = np.repeat([0.1, 9.0, 0.1], [100, 2000, 3000])
    scores = score(model, Pack().run(10, current_a=current_a).log)
    assert scores.remaining_s[215:] == pytest.approx(scores.remaining_s[209], rel=0.05)


def test_outside_its_training_range_the_gauge_says_so_and_counts(model, flight):
    assert score(model, flight[0]).out_of_range.mean() < 0.02
    log, soc = Pack().run(10, current_a=np.repeat([0, -4.0], [100, 6000]), soc=0.5)
    scores = score(model, log)
    assert scores.out_of_range[100:].all() and rms(errors(scores, log, soc)) < 2


def test_an_old_pack_is_partly_followed_and_its_health_can_be_given(model):
    log, soc = simulate_flight(Pack(soh=0.75), final_soc=0.1)
    unaware, aware = (errors(score(model.for_pack(soh=soh), log), log, soc) for soh in (1.0, 0.75))
    assert abs(unaware[-1]) < 11  # Counting alone ends 22 points high.
    assert rms(aware) < 2 < rms(unaware)


def test_without_its_temperature_the_band_widens(model, flight):
    late = flight[0].select(slice(1000, None))
    assert score(model, replace(late, temperature_c=None)).soc_std[60] > 1.2 * score(model, late).soc_std[60]


def test_lfp_is_sure_when_full_and_unsure_on_the_plateau():
    gauge = chemistry_model("lfp", cells=1, capacity_ah=2.5)
    full, flat = (score(gauge, Log(np.arange(20), np.full(20, volts), np.zeros(20))) for volts in (3.58, 3.295))
    assert full.soc[-1] > 0.98 and flat.soc_std[-1] > 4 * full.soc_std[-1]


@given(
    st.lists(
        st.tuples(st.floats(), st.floats() | st.floats(12, 17), st.floats() | st.floats(-600, 600), st.floats()),
        max_size=12,
    )
)
def test_no_sample_poisons_a_gauge(model, samples):
    gauge = Gauge(model)
    for sample in samples:
        gauge.step(*sample)
    gauge.step(0, 15.34, 0, 25)
    estimate = [gauge.step(2e7 + second, 15.34, 0.0, 25) for second in range(20)][-1]
    assert estimate.soc == pytest.approx(0.5, abs=0.06) and np.isfinite(estimate).all()


@pytest.mark.parametrize("soh", [1.0, 0.9, 0.75])
def test_capacity_from_half_a_discharge(model, soh):
    health = estimate_health(model, simulate_flight(Pack(soh=soh, temperature_c=15), final_soc=0.5, seed=4).log)
    assert health.capacity_ah == pytest.approx(2.2 * soh, rel=0.03)
    assert abs(health.capacity_ah - 2.2 * soh) < 2 * health.capacity_std_ah < 0.2


def test_resistance_is_compared_at_like_temperature(model):
    def health(**pack):
        return estimate_health(model, simulate_flight(Pack(**pack), final_soc=0.5).log, resistance_weight=0.5)

    cold, warm, worn = (
        health(temperature_c=12),
        health(temperature_c=28),
        health(temperature_c=28, resistance_scale=1.25),
    )
    assert cold.resistance_factor == pytest.approx(warm.resistance_factor, abs=0.12)  # The cold adds 45 % resistance.
    assert worn.resistance_factor / warm.resistance_factor == pytest.approx(0.8, abs=0.03)
    assert worn.soh == pytest.approx((worn.resistance_factor + worn.capacity_factor) / 2)


def test_the_weakest_cell_rules(model):
    health = estimate_health(model, uneven_pack((1.0, 0.82, 0.98, 0.99)))
    assert (health.weakest_cell, health.soh) == (2, pytest.approx(0.82, rel=0.03))


def test_a_hop_is_too_little_to_tell(model):
    health = estimate_health(model, simulate_flight(final_soc=0.96).log)
    assert np.isnan(health.capacity_ah) and "too little to tell" in health.note


def test_a_reserve_in_per_cent_is_refused(model):
    with pytest.raises(cellgauge.CellgaugeError, match="fraction"):
        Gauge(model, reserve=20)


def test_the_covariance_stays_positive_when_the_socs_variance_meets_its_limit(any_model):
    gauge = Gauge(any_model)
    gauge.step(0, 15.4, 9)
    covariance = gauge._loop.core.ekf.p
    covariance[:3, :3] += np.outer([3, 0, 1], [3, 0, 1])  # Hours with a capacity that is far off do this.
    gauge.step(1, 15.4, 9)
    assert np.linalg.eigvalsh(covariance).min() > -1e-9

"""The cell's temperature, on simulated packs whose true one is known."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cellgauge
from cellgauge import Pack, score, simulate_flight
from cellgauge.export.verify import verify
from tests.support import FIXTURES, needs_cc, write_log

PACK = ("--cells", 4, "--capacity-ah", 2.2)


def flown(celsius, seed=0, *, has_sensor=False, cutoff_v=None, **pack):
    log = simulate_flight(
        Pack(temperature_c=celsius, **pack),
        hover_c=4.4,
        seed=seed,
        cutoff_v=cutoff_v,
        final_soc=0 if cutoff_v else 0.25,
    ).log
    return replace(log, temperature_c=log.temperature_c if has_sensor else None, discharged_ah=None)


def remembered(model, logs):
    memory = None
    for log in logs:
        memory = score(model, log, memory=memory).memory
    return memory


def lipo():
    return cellgauge.chemistry_model("lipo", cells=4, capacity_ah=2.2)


@pytest.mark.parametrize("celsius", [7, 18, 32])
def test_a_trained_model_finds_it_within_a_minute_of_take_off(celsius):
    found = score(cellgauge.load_model(FIXTURES / "v4/thermometer"), flown(celsius, seed=celsius))
    errors_k, std_k = found.cell_temperature_c[70:-30] - celsius, found.cell_temperature_std_k[70:-30]
    assert np.sqrt(np.mean(errors_k**2)) < 4 and (np.abs(errors_k) < 1.96 * std_k).all() and std_k.max() < 7
    assert found.cell_temperature_std_k[3] > 1.3 * std_k.mean()  # On the ground, no load has shown it yet.


@pytest.mark.parametrize("uses_temperature", [True, False])
def test_with_a_sensor_it_is_the_sensors_and_the_band_opens_when_that_fails(any_model, uses_temperature):
    log = flown(4, has_sensor=True)
    log = replace(log, temperature_c=np.where(log.time_s < 100, log.temperature_c, np.nan))
    found = score(replace(any_model, uses_temperature=uses_temperature), log)
    np.testing.assert_allclose(found.cell_temperature_c[:100], 4, atol=0.5)
    assert found.cell_temperature_std_k[:100].max() < 2 < 3 < found.cell_temperature_std_k[-1]


@pytest.mark.parametrize(("celsius", "scale"), [(5, 1), (25, 1.8), (25, 0.6)])
def test_an_unknown_pack_may_be_cold_or_worn_so_the_band_is_wide(celsius, scale):
    found = score(lipo(), flown(celsius, resistance_scale=scale))
    assert abs(found.cell_temperature_c[100] - celsius) < 2.5 * found.cell_temperature_std_k[100] > 20


@pytest.mark.parametrize("has_sensor", [False, True])
def test_the_memory_tells_a_cold_pack_from_a_worn_one(any_model, has_sensor):
    worn = {"resistance_scale": 1.5}
    memory = remembered(any_model, [flown(22, seed, has_sensor=has_sensor, **worn) for seed in range(4)])
    warm, cold = (score(any_model, flown(celsius, 9, **worn), memory=memory) for celsius in (22, 0))
    assert warm.cell_temperature_c[90] - cold.cell_temperature_c[90] > 12
    if has_sensor:
        assert abs(warm.cell_temperature_c[90] - 22) < 5


@pytest.mark.parametrize("source", ["lipo", FIXTURES / "v4/thermometer"])
@pytest.mark.parametrize("has_sensor", [False, True])
def test_cold_days_are_named_and_are_no_wear(cli, source, has_sensor):
    for day, celsius in enumerate([24, 21, 25, 22, -2, -1, -3]):  # A steady 0 would mean that there is no sensor.
        write_log(flown(celsius, day, has_sensor=has_sensor, cutoff_v=3.4, diffusion_s=20), f"pack/day{day}.csv")
    cli("score", source, "pack", *PACK, "--cutoff-v", 3.4, "--remember", "--no-report", "--out", "out")
    (pack,) = json.loads(cli("logbook", "out", "--json")[1])["packs"]
    # A run-out so far short of the rating is never sound, but the cold does not retire a pack.
    assert pack["verdict"] == "watch" and "cold" in pack["reasons"], pack
    assert pack["resistance_rise"] < 1.35, pack
    named = ["cold" in it for it in pd.read_csv("out/summary.csv").sort_values("log").warnings.map(str)]
    assert named[:4] == [False] * 4 and (all(named[4:]) or (source, has_sensor) == ("lipo", False))


def test_wear_that_stays_is_not_excused_as_cold(cli):
    for day, soh in enumerate(np.r_[np.ones(3), np.linspace(0.98, 0.74, 13)]):
        write_log(flown(22, day, cutoff_v=3.4, soh=soh, resistance_scale=1 / soh), f"pack/day{day}.csv")
    cli("score", "lipo", "pack", *PACK, "--cutoff-v", 3.4, "--remember", "--no-report", "--out", "out")
    assert json.loads(cli("logbook", "out", "--json")[1])["packs"][0]["verdict"] == "retire"


@needs_cc
@pytest.mark.parametrize("name", ["v4/thermometer", "v1/anfis", "v2/lipo"])
def test_the_header_and_a_running_gauge_agree_with_score(name):
    model, log = cellgauge.load_model(FIXTURES / name), flown(4)
    log = log.select((log.time_s < 200) | (log.time_s > 260))
    assert (result := verify(model, log, sanitize=True)).agrees and result.temperature_difference_k < 0.02
    gauge = cellgauge.Gauge(model)
    *_, last = map(gauge.step, log.time_s, log.voltage_v, log.current_a)
    assert last.cell_temperature_c == pytest.approx(score(model, log).cell_temperature_c[-1])

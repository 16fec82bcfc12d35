"""What users' logs really do, each from a file to its scores."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cellgauge import CellgaugeError, Log, Pack, read_log, read_logs, simulate_flight
from cellgauge.analysis.assess import ScoreOptions, assess
from cellgauge.analysis.identify import PackOptions
from cellgauge.analysis.sizing import count_cells
from cellgauge.data.chemistry import CHEMISTRIES
from tests.support import errors, frame, rms, write_log


@pytest.fixture(params=["trained", "lipo"])
def scored(request, model):
    """Scores a log through a file. `limit` is the RMSE, in points, that this kind of gauge should keep."""

    def run(log, capacity_ah=2.2, **pack):
        source = model if request.param == "trained" else "lipo"
        result = assess(
            source, read_log(write_log(log, "log.csv")), ScoreOptions(pack=PackOptions(capacity_ah=capacity_ah, **pack))
        )
        return result.scores, " ".join(result.warnings)

    run.limit = 1.5 if request.param == "trained" else 4
    return run


def changed(log, samples, **values):
    channels = {name: getattr(log, name).copy() for name in values}
    for name, value in values.items():
        channels[name][samples] = value
    return replace(log, **channels)


def test_a_part_used_pack_gets_its_real_soc_and_no_warning(scored, flight):
    scores, told = scored(flight[0])
    assert scores.soc[3] == pytest.approx(0.8, abs=0.03) and rms(errors(scores, *flight)) < scored.limit
    assert not told


def test_a_reboot_in_flight(scored, flight):
    log, soc = flight[0].select(slice(1000, None)), flight[1][1000:]
    scores, _ = scored(log)
    assert rms(errors(scores, log, soc)) < 2.5 * scored.limit
    assert np.mean(np.abs(errors(scores, log, soc, 0)) < 196 * scores.soc_std) > 0.9


@pytest.mark.parametrize("entered_ah", [1.1, 5.0, 22.0])
def test_a_wrong_capacity_is_told_with_the_one_implied(scored, flight, entered_ah):
    _, told = scored(flight[0], entered_ah)
    assert float(told.split("implies a capacity of ")[1].split()[0]) == pytest.approx(2.2, rel=0.2)


def test_a_sensor_that_reads_half_is_told(scored, flight):
    _, told = scored(replace(flight[0], current_a=flight[0].current_a / 2))
    assert float(told.split("current sensor reads ")[1].split()[0]) == pytest.approx(0.5, rel=0.2)


def test_a_current_offset_is_removed(scored, flight):
    scores, told = scored(replace(flight[0], current_a=flight[0].current_a - 1.73))
    assert "reads -1.6" in told and rms(errors(scores, *flight)) < scored.limit + 0.5


def test_zeros_and_frozen_values_are_missing_not_real(scored, flight):
    log = changed(flight[0], np.r_[0:20, 1000:1100], voltage_v=0, current_a=0)
    log = changed(log, slice(3000, 3200), voltage_v=log.voltage_v[3000], current_a=log.current_a[3000])
    scores, told = scored(log)
    assert "120 samples reading zero" in told and "199 samples repeating frozen" in told
    assert rms(errors(scores, *flight)) < scored.limit


def test_an_unplugged_pack_is_not_an_empty_one(scored):
    log, soc = simulate_flight(final_soc=0.55)
    decay = log.voltage_v[-60] * np.exp(-np.arange(60) / 25)
    scores, told = scored(changed(log, slice(-60, None), voltage_v=decay, current_a=0))
    assert "unplugged" in told and scores.soc[-1] == pytest.approx(soc[-1], abs=scored.limit / 100)
    assert read_log("log.csv").voltage_v.min() == log.voltage_v.min()


def test_spikes_go_and_real_bursts_stay(flight):
    log = changed(changed(changed(flight[0], 500, current_a=1e8), 900, voltage_v=1e7), slice(2000, 2003), current_a=150)
    cleaned = read_log(write_log(log, "log.csv"))
    assert cleaned.warnings == ("dropped 2 samples with an impossible spike",) and cleaned.current_a.max() == 150


@pytest.mark.parametrize(
    ("voltage_v", "chemistry", "cells"),
    [
        (25.2, "lipo", 6),
        (13.05, "lihv", 3),
        (13.05, "lipo", 3),
        (16.8, "lipo", 4),
        (15.2, "lipo", 4),
        (13.3, "lfp", 4),
        (50.2, "lipo", 12),
    ],
)
def test_the_clear_reading_of_a_voltage(voltage_v, chemistry, cells):
    assert count_cells(Log([0, 1], [voltage_v] * 2, [0, 0]), CHEMISTRIES[chemistry]) == cells


def test_an_ambiguous_voltage_asks_unless_the_log_knows():
    log = Log([0, 1], [20.6] * 2, [0, 0])
    with pytest.raises(CellgaugeError, match=r"5 cells at 4.12 V or 6 cells at 3.43 V.*--cells"):
        count_cells(log, CHEMISTRIES["nmc"])
    assert count_cells(replace(log, cells=6), CHEMISTRIES["nmc"]) == 6


def test_a_radio_log_is_read_from_the_pack_not_the_receiver(flight):
    log = flight[0]
    table = {"Time": log.time_s, "RxBt(V)": 5.1, "VFAS(V)": log.voltage_v, "Curr(A)": log.current_a, "TxBat(V)": 7.9}
    pd.DataFrame(table).to_csv("radio.csv", index=False)
    np.testing.assert_allclose(read_log("radio.csv").voltage_v, log.voltage_v)


@pytest.mark.parametrize("pack", [{}, {"cells": 4}])
def test_a_voltage_scaled_by_a_tenth_is_named(scored, flight, pack):
    with pytest.raises(CellgaugeError, match=r"scaled by a tenth.*--scale voltage=10"):
        scored(replace(flight[0], voltage_v=flight[0].voltage_v / 10), **pack)


def test_a_pack_swapped_during_a_gap(scored, flight):
    fresh, soc = simulate_flight(final_soc=0.7, seed=5)
    both = pd.concat([frame(flight[0]), frame(fresh).assign(time_s=fresh.time_s + 900)]).drop(columns="discharged_ah")
    scores, told = scored(Log(**both))
    assert "another pack" in told and scores.soc[-1] == pytest.approx(soc[-1], abs=scored.limit / 100)


def test_recordings_joined_in_one_table_are_split(flight):
    pd.concat([frame(flight[0])] * 2).to_csv("joined.csv", index=False)
    assert [(log.name, len(log)) for log in read_logs("joined.csv")] == [
        ("joined", len(flight[1])),
        ("joined_battery1_part2", len(flight[1])),
    ]


def test_rows_out_of_order_or_newest_first(flight):
    table = frame(flight[0])
    for rows in (table[::-1], table.iloc[[0, 2, 1, *range(3, len(table))]]):
        Path("log.csv").write_text(rows.to_csv(index=False))
        log = read_log("log.csv")
        assert log.warnings and np.array_equal(log.time_s, flight[0].time_s)


def test_without_a_capacity_one_is_estimated_and_told():
    log, soc = simulate_flight(Pack(cells=6, capacity_ah=10), hover_c=2.5, final_soc=0.3, rate_hz=5)
    result = assess("lipo", replace(log, cells=None, capacity_ah=None), ScoreOptions())
    assert (result.model.cells, result.model.capacity_ah) == (6, pytest.approx(10, rel=0.2))
    assert "no capacity is known" in result.warnings[0] and rms(errors(result.scores, log, soc)) < 5


def test_a_slow_log_is_scored_with_a_warning(model, flight):
    result = assess(model, flight[0].select(slice(None, None, 20)), ScoreOptions())
    assert "readings change at 0.5 Hz" in result.warnings[0] and rms(errors(result.scores, *flight)) < 2.5


def test_a_trickle_to_empty_is_not_an_unplugged_pack():
    log = Pack(chemistry="nmc").run(0.1, current_a=np.repeat([1.0, 0.03], [500, 9700])).log
    assert log.voltage_v[-1] < 0.85 * log.voltage_v[600]
    assert len(read_log(write_log(log, "log.csv"))) == len(log)


def test_a_voltage_that_rises_as_a_cold_cell_warms_does_not_turn_the_current():
    warming = Log(np.arange(300.0), np.linspace(2.9, 3.05, 300), np.full(300, 5.0))
    assert read_log(write_log(warming, "log.csv")).current_a[0] == 5
    falling = replace(warming, voltage_v=warming.voltage_v[::-1], current_a=-warming.current_a)
    assert read_log(write_log(falling, "log.csv")).current_a[0] == 5


def test_a_model_on_another_cell_count_says_that_it_kept_its_capacity(model):
    log = replace(simulate_flight(Pack(cells=6), final_soc=0.7).log, cells=None, capacity_ah=None)
    assert "its capacity was kept" in assess(model, log, ScoreOptions(pack=PackOptions(cells=6))).warnings[0]
    assert not assess(model, log, ScoreOptions(pack=PackOptions(cells=6, capacity_ah=2.2))).warnings

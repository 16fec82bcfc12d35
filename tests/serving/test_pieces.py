"""A log that is served in pieces gets the answers of the whole."""

import numpy as np
import pandas as pd
import pytest

import cellgauge
from tests.service import SERVICE_COLUMNS
from tests.serving.streaming import ask, assert_holds_the_whole, in_pieces, short_flight
from tests.support import REAL_FILES, needs_real_files

FLIGHT, _ = short_flight(rate_hz=5)
SHORT = FLIGHT[:500]


def frozen(table, start, stop):
    table = table.copy()
    table.loc[start:stop, ["voltage_v", "current_a"]] = table.loc[start, ["voltage_v", "current_a"]].to_numpy()
    return table


def changed(table, name, start, stop, value):
    table = table.copy()
    table.loc[start:stop, name] = value
    return table


# Each flaw lies between the samples 300 and 345, under load. The code is the warning that both ways must give.
FLAWED = {
    "frozen briefly": (frozen(SHORT, 300, 315), ""),
    "frozen": (frozen(SHORT, 300, 340), "frozen_samples_dropped"),
    "current missing briefly": (changed(SHORT, "current_a", 300, 320, np.nan), "incomplete_samples_dropped"),
    "current lost": (changed(SHORT, "current_a", 300, 340, np.nan), "lost_current_held"),
    "current spike": (changed(SHORT, "current_a", 300, 301, 450.0), "spikes_dropped"),
    "voltage spike": (changed(SHORT, "voltage_v", 300, 300, 90.0), "spikes_dropped"),
    "zero volts": (changed(SHORT, "voltage_v", 300, 335, 0.0), "zero_volts_dropped"),
    "time missing": (changed(SHORT, "time_s", 300, 305, np.nan), "incomplete_samples_dropped"),
    "stray time": (changed(SHORT, "time_s", 300, 300, 80.1), "stray_times_dropped"),
    "repeated stamps": (SHORT.assign(time_s=SHORT.time_s // 0.5 * 0.5), ""),
    "stalled clock": (changed(SHORT, "time_s", 300, 340, SHORT.time_s[300]), ""),
    "gap": (FLIGHT.drop(range(310, 560))[:500], "logging_gaps"),
    "late first current": (changed(SHORT, "current_a", 0, 3, np.nan), "incomplete_samples_dropped"),
    "no first voltage": (changed(SHORT, "voltage_v", 0, 0, np.nan), ""),
    "no current": (SHORT.drop(columns="current_a"), "no_current_fault"),
}


def test_pieces_of_a_second_give_the_whole_which_is_what_score_gives(any_model):
    whole = ask(any_model, FLIGHT, reserve=0.1, landing_s=30, landing_a=20)
    pieces = in_pieces(any_model, FLIGHT, range(5, len(FLIGHT), 5), reserve=0.1, landing_s=30, landing_a=20)
    assert_holds_the_whole(pieces, whole)
    scores = pd.DataFrame(cellgauge.score(any_model, FLIGHT, reserve=0.1, landing_s=30, landing_a=20).columns())
    assert list(whole) == [*scores.drop(columns=SERVICE_COLUMNS), "warnings", "codes", "state", *SERVICE_COLUMNS]
    np.testing.assert_allclose(whole[list(scores)].astype(float), scores.astype(float))
    assert whole.safe_s.iloc[-1] == 0 and not pieces.fault.any()


@pytest.mark.parametrize("seed", range(6))
def test_pieces_of_random_lengths_give_the_whole(model, seed):
    cuts = np.unique(np.random.default_rng(seed).integers(1, len(FLIGHT), 3 * seed + 1))
    assert_holds_the_whole(in_pieces(model, FLIGHT, cuts), ask(model, FLIGHT))


@pytest.mark.parametrize("flaw", FLAWED)
def test_a_flaw_is_repaired_as_in_the_whole_wherever_the_pieces_end(model, flaw):
    table, code = FLAWED[flaw]
    whole = ask(model, table)
    pieces = in_pieces(model, table, [1, 2, 299, 300, 301, 302, 303, 310, 319, 322, 329, 341, 342])
    assert_holds_the_whole(pieces, whole)
    assert code in whole.codes.iloc[-1] and code in pieces.codes.iloc[-1]
    if code.endswith(("dropped", "held")):
        assert pieces.warnings.iloc[-1].split(";")[0] in whole.warnings.iloc[-1]


@pytest.mark.parametrize(
    "table",
    [
        FLIGHT.assign(current_a=-FLIGHT.current_a),
        FLIGHT.assign(current_a=FLIGHT.current_a - 1),
        FLIGHT.assign(voltage_v=1.5 * FLIGHT.voltage_v),
    ],
    ids=["sign", "offset", "cells"],
)
def test_a_long_first_piece_is_repaired_in_hindsight_and_its_state_carries_the_repair(model, table):
    first = ask(model, table[:900])
    rest = ask(model, table[900:], state=first.state.iloc[-1])
    scored = cellgauge.score(model, FLIGHT)
    assert "repaired_in_hindsight" in first.codes[0] and first.codes[0].split()[0] in rest.codes[0]
    np.testing.assert_allclose(rest.soc, scored.soc[-len(rest) :], atol=0.03)


@pytest.mark.parametrize("missed_a", [2.0, 5.0])
def test_pieces_are_not_fuller_than_a_mended_log_in_silence(model, missed_a):
    flight, _ = short_flight(initial_soc=1.0, final_soc=0.1, seed=0)
    bypassed = flight.assign(
        current_a=flight.current_a - missed_a * (flight.time_s.between(300, flight.time_s.max() - 30))
    )
    whole = ask(model, bypassed)
    both = whole.merge(in_pieces(model, bypassed, [1, *range(580, 1600, 16)]), on="time_s")
    fuller = both[(both.soc_y > both.soc_x + 0.01) & (both.fault_y == 0)]
    assert "repaired_in_hindsight" in whole.codes[0]
    assert len(fuller) > 10 and fuller.codes_y.str.contains("count_may_be_short").all()


def test_readings_that_often_stand_still_are_not_soon_taken_for_frozen(model):
    slow = SHORT.mask(SHORT.time_s % 3 > 1.1, axis=0).ffill().assign(time_s=SHORT.time_s)  # They stand for 2 s in 3.
    for stop, is_frozen in ((330, False), (380, True)):  # 6 s and 16 s
        for cuts in ([], [1, 310]):
            assert ("frozen" in in_pieces(model, frozen(slow, 300, stop), cuts).codes.iloc[-1]) == is_frozen


def test_the_first_pieces_parameters_last_and_the_mission_may_change(model):
    larger = FLIGHT.assign(voltage_v=1.5 * FLIGHT.voltage_v, current_a=2 * FLIGHT.current_a)
    state = ask(model, larger[:1], cells=6, capacity_ah=4.4, soh=0.9, reserve=0.1).state.iloc[-1]
    worn = model.for_pack(soh=0.9)
    for params, reserve in (({}, 0.1), ({"reserve": 0.15}, 0.15)):
        rows = ask(model, larger[1:500], state=state, **params)
        expected = cellgauge.score(worn, FLIGHT[:500], reserve=reserve)
        np.testing.assert_allclose(rows.remaining_s, expected.remaining_s[1:], atol=0.1)


def test_a_retried_request_gets_the_same_response(model):
    state = ask(model, FLIGHT[:300]).state.iloc[-1]
    pd.testing.assert_frame_equal(*(ask(model, FLIGHT[300:305], state=state) for _ in range(2)), check_exact=True)


def test_an_overlap_is_not_counted_twice(model):
    state = ask(model, SHORT[:300]).state.iloc[-1]
    rows = ask(model, SHORT[200:], state=state)
    assert "dropped 99 samples older" in rows.warnings[0]
    assert rows.soc.iloc[-1] == pytest.approx(ask(model, SHORT).soc.iloc[-1], abs=1e-5)


def test_an_empty_piece_repeats_the_answer_and_the_stream_goes_on(model):
    first = ask(model, SHORT[:300])
    empty = ask(model, SHORT[:0], state=first.state.iloc[-1])
    assert (empty.time_s.item(), empty.soc.item()) == (first.time_s.iloc[-1], first.soc.iloc[-1])
    assert "empty_piece" in empty.codes.item()
    assert_holds_the_whole(pd.concat([first, ask(model, SHORT[300:], state=empty.state.item())]), ask(model, SHORT))


def test_a_real_charge_is_not_taken_for_a_reversed_sign(model):
    time_s = np.arange(0.0, 600.0)
    noise = np.random.default_rng(0).normal(size=(2, len(time_s)))
    charge = {"time_s": time_s, "voltage_v": 15.4 + time_s / 1500 + 0.01 * noise[0], "current_a": -2 + 0.05 * noise[1]}
    rows = in_pieces(model, pd.DataFrame(charge), [2, 300])
    assert "charge_unconfirmed" in rows.codes[0] and "charge_unconfirmed" not in rows.codes.iloc[-1]
    assert rows.soc.iloc[-1] > rows.soc[30] + 0.1 and not rows.codes.str.contains("sign_turned").any()


@needs_real_files
@pytest.mark.parametrize(
    ("path", "chemistry", "cells", "capacity_ah"),
    [
        ("drone/test/pack11_P0A20S6_3", "lipo", 4, 3.5),
        ("lg/test/25C_US06", "nmc", 1, 3.0),
        ("panasonic/test/0C_US06", "nmc", 1, 2.9),
    ],
)
def test_real_logs_in_pieces_give_the_whole(path, chemistry, cells, capacity_ah):
    table = pd.read_parquet(REAL_FILES / "bench" / "data" / f"{path}.parquet")
    untrained = cellgauge.chemistry_model(chemistry, cells=cells, capacity_ah=capacity_ah)
    cuts = np.unique([1, *np.random.default_rng(0).integers(1, len(table), 20)])
    assert_holds_the_whole(in_pieces(untrained, table, cuts), ask(untrained, table))

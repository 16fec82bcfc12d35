"""A pack's memory, over simulated flights."""

import json
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest

from cellgauge import (
    CellgaugeError,
    Gauge,
    Log,
    Pack,
    chemistry_model,
    load_memory,
    save_memory,
    score,
    simulate_flight,
)
from tests.support import FIXTURES, collapse, cutoff_s, delivered_ah, lead_s, rms


def after(model, logs, memory=None):
    for log in logs:
        memory = score(model, log, memory=memory).memory
    return memory


def usable_error(model, log, memory):
    scores = score(model, log, memory=memory)
    truth = 1 - np.interp(scores.time_s, log.time_s, log.counted_ah()) / delivered_ah(log)
    return rms(scores.usable_soc - truth.clip(0))


def sound(seed=0, final_soc=0.15, **pack):
    return simulate_flight(Pack(**pack), rate_hz=2, final_soc=final_soc, seed=seed).log


def test_one_collapse_is_enough_to_expect_the_next(any_model):
    first, second = collapse(0.65), collapse(0.65, seed=1, hover_c=4.0)
    memory = after(any_model, [first])
    assert (memory.flights, memory.cutoffs, memory.usable_ah) == (1, 1, pytest.approx(delivered_ah(first), rel=0.03))
    assert usable_error(any_model, second, memory) < 0.035 < 0.1 < usable_error(any_model, second, None)
    scores = score(any_model, second, memory=memory)
    assert (
        lead_s(scores, cutoff_s(second)) > 60
        and (scores.safe_s <= np.maximum(cutoff_s(second) - scores.time_s, 0) + 2).all()
    )


def test_it_follows_ageing_and_its_band_holds_the_truth(any_model):
    memory = None
    for number, share in enumerate(np.linspace(0.95, 0.65, 11)):
        log = collapse(share, seed=number)
        memory = after(any_model, [log], memory)
        assert abs(memory.usable_ah - delivered_ah(log)) < min(2 * memory.usable_std_ah, 0.05)
    assert not memory.is_mixed


@pytest.mark.parametrize("usual", [lambda n: collapse(0.97, seed=n), sound], ids=["to the cut-off", "landed sound"])
def test_it_survives_one_odd_flight_but_believes_two(any_model, usual):
    before = after(any_model, map(usual, range(4)))
    wary = after(any_model, [odd := collapse(0.55)], before)
    assert wary.usable_ah == pytest.approx(before.usable_ah, rel=0.02) and not wary.is_mixed
    assert score(any_model, odd, memory=wary).safe_s[60] < 0.85 * score(any_model, odd, memory=before).safe_s[60]
    assert after(any_model, [usual(9)], wary).odd_ah == 0
    assert after(any_model, [odd], wary).usable_ah == pytest.approx(delivered_ah(odd), rel=0.05)


def test_a_first_cut_off_after_shallow_flights_is_believed(any_model):
    memory = after(any_model, [*(sound(n, 0.45) for n in range(4)), log := collapse(0.62)])
    assert memory.usable_ah == pytest.approx(delivered_ah(log), rel=0.03)


def test_sound_landings_raise_the_safe_time(any_model):
    memory = after(any_model, [sound(n, 0.12) for n in range(3)])
    assert memory.cutoffs == 0 and memory.usable_ah > 0.88 * 2.2
    assert score(any_model, sound(5), memory=memory).safe_s[60] > 1.1 * score(any_model, sound(5)).safe_s[60]


def test_unlike_packs_in_turn_are_noticed_and_the_weaker_is_allowed_for(any_model):
    memory = after(any_model, [collapse(share, seed=n) for n, share in enumerate((0.98, 0.98, 0.55, 0.98, 0.55, 0.98))])
    weak = collapse(0.55, seed=8)
    assert memory.is_mixed and score(any_model, weak, memory=memory).safe_s[60] < 1.1 * (cutoff_s(weak) - 60)


def test_packs_of_unlike_resistance_are_noticed(any_model):
    assert after(
        any_model, [sound(n, 0.5, resistance_scale=scale) for n, scale in enumerate((1, 1, 2.6, 1, 2.6))]
    ).is_mixed


def test_the_resistance_is_the_packs_own(any_model):
    _, r0, r1, _, r2, _ = Pack().parts(0.5)
    usual, worn = (after(any_model, [sound(n, resistance_scale=scale) for n in range(2)]) for scale in (1, 1.5))
    assert usual.resistance_ohm == pytest.approx(r0 + r1 + r2, rel=0.25)
    assert worn.resistance_ohm / usual.resistance_ohm == pytest.approx(1.5, rel=0.15)


def test_it_outlives_its_model(model):
    memory = after(chemistry_model("lipo", cells=4, capacity_ah=2.2), [collapse(0.65)])
    assert usable_error(model.for_pack(soh=0.9), collapse(0.65, seed=1), memory) < 0.04


def test_a_hop_teaches_nothing_and_asking_changes_nothing(model):
    memory, log = after(model, [collapse()]), collapse(seed=1)
    assert asdict(after(model, [sound(final_soc=0.95)], memory)) == pytest.approx(asdict(memory))
    gauge = Gauge(model, memory=memory)
    for sample in zip(log.time_s, log.voltage_v, log.current_a, log.temperature_c, strict=True):
        gauge.step(*sample)
        gauge.memory()
    assert asdict(gauge.memory()) == pytest.approx(asdict(after(model, [log], memory)), rel=1e-4)


def test_a_gauge_left_on_learns_from_each_discharge(any_model):
    cycle_a = np.repeat([0, 9.0, 0, -2.2], [60, 660, 60, 2700])
    assert after(any_model, [Pack().run(1, current_a=np.tile(cycle_a, 3)).log]).flights == 3


def test_a_swapped_pack_is_not_learned_as_the_first(any_model):
    first, second = collapse(0.65), sound()
    both = Log(
        *(
            np.r_[a, b]
            for a, b in (
                (first.time_s, second.time_s + 900),
                (first.voltage_v, second.voltage_v),
                (first.current_a, second.current_a),
            )
        )
    )
    scores = score(any_model, both)
    assert (scores.memory.flights, scores.memory.usable_ah) == (1, pytest.approx(delivered_ah(first), rel=0.03))
    assert np.interp(1300, scores.time_s, scores.usable_soc) > 0.45


def test_another_cell_count_is_refused(model):
    with pytest.raises(CellgaugeError, match="4 cells, not 6"):
        Gauge(model.for_pack(cells=6), memory=after(model, [collapse()]))


@pytest.mark.parametrize("name", ["pack.json", "pack.bin"])
def test_it_is_saved_whole_and_over_nothing_else(model, name):
    memory = after(model, [collapse()])
    for saved in (replace(memory, flights=7), memory):
        save_memory(saved, name)
    assert asdict(load_memory(name)) == pytest.approx(asdict(memory), rel=1e-6) and Path(name).stat().st_size < 800
    Path(name).write_text("my notes")
    with pytest.raises(CellgaugeError, match=f"{name}: not a pack memory"):
        save_memory(memory, name)
    assert Path(name).read_text() == "my notes"


@pytest.mark.parametrize("name", ["pack.json", "pack.bin"])
def test_version_1_memories_open_whole(name):
    stored = json.loads((FIXTURES / "memory_v1/pack.json").read_text())["memory"]
    assert asdict(load_memory(FIXTURES / "memory_v1" / name)) == pytest.approx(stored, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("pack.json", b'"version": 1', b'"version": 9', "version 9 is newer"),
        ("pack.json", b'"usable_ah": ', b'"usable_ah": -', "cannot have usable_ah"),
        ("pack.json", b'"cells": 4', b'"cells": "4"', "cannot have cells"),
        ("pack.json", b"reach", b"range", "damaged"),
        ("pack.bin", b"CGPM\x01", b"CGPM\x02", "version 2 is newer"),
        ("pack.bin", b"\x80\x40", b"\x81\x40", "checksum"),
    ],
)
def test_a_newer_or_damaged_memory_is_refused_by_name(name, old, new, message):
    Path(name).write_bytes((FIXTURES / "memory_v1" / name).read_bytes().replace(old, new))
    with pytest.raises(CellgaugeError, match=f"{name}.*{message}"):
        load_memory(name)

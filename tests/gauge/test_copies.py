"""A public object that is saved, copied or pickled loses nothing."""

import copy
import dataclasses
import json
import pickle
import zlib
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cellgauge
from cellgauge import CellgaugeError, Gauge
from tests.service import WORN_SOH, cycled
from tests.support import FIXTURES, collapse
from tests.tones import played, recording, spectrum

LIPO = cellgauge.chemistry_model("lipo", cells=4, capacity_ah=2.2)
COPIES = {
    "copy": copy.copy,
    "deepcopy": copy.deepcopy,
    "pickle": lambda it: pickle.loads(pickle.dumps(it)),
}


@cache
def samples(has_current=True):
    """Return the samples of a collapse, with a gap, a temperature, a speed and cell voltages."""
    pack = cellgauge.Pack(cell_shares=(1, 1, 0.6, 1), diffusion_s=20)
    log = cellgauge.simulate_flight(pack, rate_hz=4, hover_c=9, cutoff_v=3.3).log
    log = log.select((log.time_s < 60) | (log.time_s > 100))
    current_a = log.current_a if has_current else np.full(len(log), np.nan)
    channels = log.time_s, log.voltage_v, current_a, log.temperature_c, log.speed_mps, log.cell_voltages_v
    return list(zip(*channels, strict=True))


def flown(gauge, some):
    return [list(gauge.step(*sample).by_name().values()) for sample in some]


def assert_same_estimates(found, expected):
    """Compare two tables exactly, down to the sign of a zero. NumPy would take seconds to compare them as lists."""
    found, expected = np.array(found, float), np.array(expected, float)
    np.testing.assert_array_equal(found, expected, strict=True)
    np.testing.assert_array_equal(np.signbit(found[found == 0]), np.signbit(expected[expected == 0]))


def assert_same(found, expected):
    """Compare arrays, dataclasses and containers down to their numbers."""
    assert type(found) is type(expected)
    if dataclasses.is_dataclass(expected):
        for field in dataclasses.fields(expected):
            assert_same(getattr(found, field.name), getattr(expected, field.name))
    elif hasattr(expected, "as_dict"):
        assert_same(found.as_dict(), expected.as_dict())
    elif isinstance(expected, tuple | list | dict):
        parts = (it.items() if isinstance(it, dict) else it for it in (found, expected))
        for pair in zip(*parts, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_equal(found, expected)


@pytest.mark.parametrize("how", [*COPIES, "restore"])
@settings(max_examples=5)
@given(share=st.floats(0, 1), has_current=st.booleans())
def test_a_copied_gauge_goes_on_exactly_and_on_its_own(any_model, how, share, has_current):
    some, options = samples(has_current), {"reserve": 0.3, "landing_s": 40, "landing_a": 30}
    cut = int(share * len(some))
    untouched, original = Gauge(any_model, **options), Gauge(any_model, **options)
    expected = flown(untouched, some)[cut:]
    flown(original, some[:cut])
    copied = Gauge.restore(any_model, original.save()) if how == "restore" else COPIES[how](original)
    for gauge in (copied, original):
        assert_same_estimates(flown(gauge, some[cut:]), expected)
        assert (gauge.memory(), gauge.low_cell()) == (untouched.memory(), untouched.low_cell())


def test_a_gauge_may_be_restored_before_every_sample(model):
    some = samples()[:300]
    state, found = Gauge(model).save(), []
    for sample in some:
        found += flown(gauge := Gauge.restore(model, state), [sample])
        state = gauge.save()
    assert_same_estimates(found, flown(Gauge(model), some))


@pytest.mark.parametrize("cut", [0, 50])
def test_a_pre_flight_check_and_a_memory_are_saved_too(tones_model, cut):
    check = cellgauge.preflight(tones_model, recording(spectrum(2, 0.85, cells=4), 2 * played(6), cells=4), series=4)
    gauge = Gauge(LIPO, preflight=check, memory=cellgauge.score(LIPO, collapse()).memory)
    some = [sample[:3] for sample in samples()[:200]]
    flown(gauge, some[:cut])
    assert_same_estimates(flown(Gauge.restore(LIPO, gauge.save()), some[cut:]), flown(gauge, some[cut:]))


def test_a_copy_keeps_its_class_and_what_the_user_added():
    class Named(Gauge):
        pass

    gauge = Named(LIPO)
    gauge.tail_number = "D-1"
    assert type(copied := copy.deepcopy(gauge)) is Named and copied.tail_number == "D-1"


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (LIPO.for_pack(cells=6), "cells was 4, not 6"),
        (LIPO.for_pack(cutoff_v=3.5), "cutoff_v was 3.3, not 3.5"),
        (cellgauge.chemistry_model("lihv", cells=4, capacity_ah=2.2), "chemistry was lipo, not lihv"),
        (cellgauge.load_model(FIXTURES / "v1/anfis"), "model was built in"),
    ],
)
def test_another_models_state_is_refused(other, cause):
    with pytest.raises(CellgaugeError, match=cause):
        Gauge.restore(other, Gauge(LIPO).save())


@given(st.data())
def test_a_damaged_state_is_refused(data):
    saved = (FIXTURES / "gauge_state_v1/lipo.bin").read_bytes()
    at = data.draw(st.integers(0, len(saved) - 1))
    for damaged in (saved[:at], saved[:at] + bytes([saved[at] ^ 0xFF]) + saved[at + 1 :]):
        with pytest.raises(CellgaugeError):
            Gauge.restore(LIPO, damaged)


def test_a_newer_state_and_one_that_lacks_a_value_are_refused():
    saved = Gauge(LIPO).save()
    with pytest.raises(CellgaugeError, match="version 4"):
        Gauge.restore(LIPO, saved[:4] + b"\4" + saved[5:])
    content = json.loads(zlib.decompress(saved[8:]))
    del content["state"]["kept"]["core"]["ekf"]["p"]
    with pytest.raises(CellgaugeError, match="damaged"):
        Gauge.restore(LIPO, saved[:8] + zlib.compress(json.dumps(content).encode()))


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("name", ["lipo", "anfis"])
def test_a_stored_state_of_each_format_goes_on(model, name, version):
    """The stored state was saved 200 s into this flight."""
    log, true_soc = cellgauge.simulate_flight(cellgauge.Pack(), hover_c=5, seed=1)
    saved = (FIXTURES / f"gauge_state_v{version}/{name}.bin").read_bytes()
    gauge = Gauge.restore(LIPO if name == "lipo" else model, saved)
    first, *_, last = map(gauge.step, log.time_s[2000:3000], log.voltage_v[2000:3000], log.current_a[2000:3000])
    assert (first.soc, last.soc) == pytest.approx(true_soc[[2000, 2999]], abs=0.02)
    assert first.soc_std < 0.03 and first.fault == last.fault == 0


def test_a_stored_state_of_a_pack_in_service_goes_on():
    """The stored state, of format 3, was saved before sample 1655 of this life, halfway through its second charge."""
    life = cycled()
    log = life.log.select(slice(1655, None))
    gauge = Gauge.restore(LIPO, (FIXTURES / "gauge_state_v3/in_service.bin").read_bytes())
    first, *_, last = map(gauge.step, log.time_s, log.voltage_v, log.current_a)
    assert first.is_charging and first.soc == pytest.approx(life.soc[1655], abs=0.04)
    assert first.cycles == pytest.approx(2 * WORN_SOH, abs=0.08)
    assert (last.soc, last.soh) == pytest.approx((1, WORN_SOH), abs=0.04)


def an_estimate():
    return Gauge(LIPO).step(0.0, 16.0, 1.0)


def test_a_table_of_estimates_has_every_value_or_else_a_warning():
    gauge = Gauge(LIPO)
    estimates = [gauge.step(*sample) for sample in samples()[:20]]
    table = pd.DataFrame(it.as_dict() for it in estimates)
    assert set(cellgauge.score(LIPO, collapse()).columns()) - set(table) == {"time_s", "learned_soc"}
    assert table.safe_s.tolist() == [it.safe_s for it in estimates] and not table.fault.any()
    with pytest.warns(UserWarning, match="leaves out usable_soc, empty_s, safe_s, fault"):
        assert list(pd.DataFrame(estimates)) == list(table)[:5]
    with pytest.warns(UserWarning, match="Use as_dict"):
        assert list(estimates[0]._asdict()) == list(table)[:5]


@pytest.mark.filterwarnings("error")
def test_replacing_one_value_of_an_estimate_keeps_the_others(tones_model):
    for estimate in (an_estimate(), cellgauge.score_sweep(tones_model, spectrum(2, 0.85))):
        for name in (values := estimate.as_dict()):
            np.testing.assert_equal(estimate._replace(**{name: 7}).as_dict(), values | {name: 7})
        with pytest.raises(ValueError, match="unexpected field"):
            estimate._replace(unknown=1)


@pytest.mark.parametrize("how", COPIES)
def test_every_other_public_value_is_copied_whole(how, model, tones_model):
    log = collapse()
    scores = cellgauge.score(model, log)
    values = [
        *(log, scores, scores.memory, model, LIPO, tones_model, an_estimate(), cellgauge.Pack(), spectrum(2, 0.85)),
        cellgauge.Fault.CELLS,
        cellgauge.estimate_health(model, log),
        cellgauge.score_sweep(tones_model, spectrum(2, 0.85)),
        cellgauge.preflight(tones_model, recording(spectrum(2, 0.85), 2 * played(6))),
        cellgauge.ReadOptions(units={"current": "mA"}),
        cellgauge.TrainSettings(capacity_ah=2.2, cells=4, chemistry="lipo"),
    ]
    for value in values:
        assert_same(COPIES[how](value), value)
    assert_same(cellgauge.score(COPIES[how](model), COPIES[how](log)), scores)


@pytest.mark.parametrize("how", COPIES)
@pytest.mark.parametrize("kind", ["AnfisRegressor", "PolynomialRegressor"])
def test_a_copied_estimator_predicts_alike(how, kind):
    inputs = np.random.default_rng(0).uniform(size=(200, 3))
    fitted = getattr(cellgauge, kind)().fit(inputs, inputs.prod(axis=1))
    np.testing.assert_equal(COPIES[how](fitted).predict(inputs), fitted.predict(inputs))

"""Puts each fault into simulated flights, and checks that the diagnosis names that fault and no other."""

import re
from dataclasses import replace

import numpy as np
import pytest

from cellgauge import Fault, Pack, simulate_flight
from cellgauge.analysis.assess import ScoreOptions, assess
from cellgauge.analysis.explanations import Cause
from cellgauge.analysis.identify import PackOptions
from cellgauge.model.builtin import fault_thresholds
from fitting import explanations
from tests.support import needs_real_files

KNOWN = ScoreOptions(pack=PackOptions(cells=6, capacity_ah=2.2))


def faulty(fault, seed):
    """Return the log of a flight with this fault, and its true SoC."""
    log, soc = simulate_flight(Pack(cells=6), rate_hz=2, final_soc=0.25, seed=seed)
    voltage_v, current_a, share = log.voltage_v, log.current_a, log.time_s / log.duration_s
    changes = {
        "sound": {},
        "connector": {"voltage_v": voltage_v - (share > 0.4) * 0.09 * current_a},
        "hot connector": {"voltage_v": voltage_v - (3 * share - 1).clip(0, 1) * 0.12 * current_a},
        "divider": {"voltage_v": 1.06 * voltage_v},
        "clipped": {"current_a": current_a.clip(max=np.quantile(current_a, 0.35))},
        "two motors": {"current_a": current_a * np.where(share > 0.3, 0.5, 1)},
        "dead cell": {"voltage_v": voltage_v * 5 / 6 + 0.3},
    }[fault]
    return replace(log, **changes, discharged_ah=None), soc


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("fault", "code", "words"),
    [
        ("connector", Fault.RESISTANCE, "connectors"),
        ("hot connector", Fault.RESISTANCE, "connectors"),
        ("divider", Fault.VOLTAGE, "--scale voltage=0.9"),
        ("clipped", Fault.CURRENT, "clipped"),
        ("two motors", Fault.CURRENT, "current sensor"),
        ("dead cell", Fault.CELLS, "a cell is dead"),
    ],
)
def test_a_fault_is_named_and_the_answer_is_not_too_hopeful(fault, code, words, seed):
    log, soc = faulty(fault, seed)
    found = assess("lipo", log, KNOWN)
    warnings = " ".join(found.warnings)
    assert found.diagnosis.fault == code and words in warnings and "score it as" not in warnings
    assert found.scores.soc[-1] - 1.96 * found.scores.soc_std[-1] < soc[-1]
    assert np.isnan(found.health.soh)


@pytest.mark.parametrize("start_s", [0, 1.7e9])
def test_a_faults_moment_counts_from_the_logs_start(start_s):
    log = faulty("connector", 0)[0]
    warnings = " ".join(assess("lipo", replace(log, time_s=log.time_s + start_s), KNOWN).warnings)
    minutes, seconds = map(int, re.search(r"at (\d+) min (\d+) s the resistance rose", warnings).groups())
    assert 60 * minutes + seconds == pytest.approx(0.4 * log.duration_s, abs=3)


@pytest.mark.parametrize("source", ["lipo", "auto"])
def test_a_sound_flight_is_told_nothing(source):
    assert not any(assess(source, faulty("sound", seed)[0], KNOWN).warnings for seed in range(5))


@pytest.mark.parametrize(("stated_ah", "is_fuller"), [(1.2, True), (4.0, False)])
def test_a_larger_capacity_is_advised_with_caution(stated_ah, is_fuller):
    options = ScoreOptions(pack=PackOptions(cells=6, capacity_ah=np.float64(stated_ah)))
    warnings = " ".join(assess("lipo", faulty("sound", 0)[0], options).warnings)
    assert "implies a capacity" in warnings and ("look fuller" in warnings) == is_fuller


def test_advice_that_makes_the_pack_look_fuller_says_so():
    log = simulate_flight(Pack(chemistry="nmc", cells=6), rate_hz=1, hover_c=1, final_soc=0.3).log
    assert "score it as nmc; but the pack would then look fuller" in " ".join(assess("lipo", log, KNOWN).warnings)
    assert "score it as" not in " ".join(assess("auto", log, KNOWN).warnings)


def test_the_causes_are_the_keys_of_the_stored_thresholds():
    assert set(Cause) == set(fault_thresholds())


@needs_real_files
def test_the_shipped_thresholds_flag_few_sound_vehicles_of_another_seed(converted_datasets):
    logs = [it for it in (explanations.explained(99, "", number) for number in range(150)) if it is not None]
    assert explanations.named(logs, fault_thresholds())["none"] >= 97

"""Tests the header's answers about the cut-off, and its pack memory."""

from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest

import cellgauge
from cellgauge import Pack, load_memory, save_memory, score, simulate_flight, to_c_header
from cellgauge.export.verify import SANITIZERS, run_program, verify
from tests.support import FIXTURES, REAL_FILES, collapse, needs_arm, needs_cc, needs_real_files

pytestmark = needs_cc


def assert_agrees(result):
    assert result.agrees and max(result.empty_difference_s, result.safe_difference_s) < 1


@pytest.mark.parametrize(
    "log",
    [
        lambda: collapse(),
        lambda: simulate_flight(Pack(cell_shares=(1, 0.7, 1, 1)), rate_hz=2, cutoff_v=3.3).log,
        lambda: (
            Pack().run(1, current_a=np.repeat([0, 14.0, 3, 9, 0, -2.2, 0, 9], [9, 99, 400, 300, 99, 2000, 99, 600])).log
        ),
        lambda: replace(Pack().run(1, current_a=np.repeat([0, 24.0, 4], [10, 40, 1700])).log, is_vtol=True),
    ],
    ids=["collapse", "cell voltages", "changes and a charge", "vtol"],
)
def test_it_agrees_with_python(any_model, log):
    assert_agrees(verify(any_model.for_pack(cutoff_v=3.35), log(), sanitize=True))


@needs_arm
@needs_real_files
@pytest.mark.parametrize("target", ["cortex-m3", "cortex-m4f"])
def test_a_real_collapse_agrees_on_the_emulated_cores(model, target):
    log = cellgauge.read_log(REAL_FILES / "bench/data/packs/amovfly/pack020_20241129-1645_R.parquet")
    assert_agrees(result := verify(model.for_pack(capacity_ah=3.5), log, target))
    assert result.flash_bytes <= (60_000 if target == "cortex-m4f" else 68_000)  # Software floats need more.
    assert result.state_bytes + result.stack_bytes <= 6000


@pytest.mark.parametrize(
    "log",
    [lambda: collapse(0.66), lambda: collapse(0.98), lambda: simulate_flight(rate_hz=2, final_soc=0.5).log],
    ids=["alike", "odd", "landed sound"],
)
def test_a_memory_passes_between_python_and_the_header(any_model, log, tmp_path):
    log, before = log(), load_memory(FIXTURES / "memory_v1/pack.bin")
    save_memory(before, "before.bin")
    Path("gauge.h").write_text(to_c_header(any_model))
    np.column_stack([log.voltage_v, log.current_a, log.temperature_c]).astype("<f4").tofile("flight.bin")
    printed = run_program([str(Path(__file__).with_name("memory.c"))], "host", tmp_path, SANITIZERS)
    statuses, *answers = np.array(printed.split(), float).reshape(-1, 2)
    scores = score(any_model, replace(log, speed_mps=None), memory=before)
    usable_soc, safe_s = np.array(answers)[np.searchsorted(log.time_s, scores.time_s)].T
    assert statuses.tolist() == [64, 0]
    np.testing.assert_allclose(usable_soc, scores.usable_soc, atol=1e-3)
    np.testing.assert_allclose(safe_s, scores.safe_s, atol=1)
    assert asdict(load_memory("after.bin")) == pytest.approx(asdict(scores.memory), rel=2e-3, abs=1e-4)


def test_it_names_a_low_cell_and_checks_the_landing(any_model, tmp_path):
    Path("gauge.h").write_text(to_c_header(any_model))
    printed = run_program([str(Path(__file__).with_name("low_cell.c"))], "host", tmp_path, SANITIZERS)
    assert printed.split() == ["0", "3", "1", "1"]

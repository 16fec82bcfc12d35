"""The small build fits a Cortex-M0+, and says what the full gauge says."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest

import cellgauge
from benchmarks.lives import cycled
from cellgauge import chemistry_model, load_model, to_c_header
from cellgauge.export.c_builds import for_build
from cellgauge.export.small_replay import trace_small
from cellgauge.export.verify import STRICT, run_program, verify
from tests.support import FIXTURES, needs_arm, needs_cc, needs_cxx, write_log

pytestmark = needs_cc
NMC = chemistry_model("nmc", cells=1, capacity_ah=1.0)
PACK = ("--cells", 4, "--capacity-ah", 2.2)


@needs_arm
def test_it_fits_in_32_kb_of_flash_and_4_kb_of_ram(any_model, flight):
    found = verify(any_model, flight[0].select(slice(1500)), "cortex-m0plus", small=True)
    assert found.agrees and found.flash_bytes <= 32_000 and found.state_bytes + found.stack_bytes <= 4000


@needs_arm
@pytest.mark.parametrize(("target", "small"), [("cortex-m0plus", True), ("cortex-m4f", False)])
def test_a_charge_a_gap_and_both_anchors_stay_within_the_limits(target, small):
    log = cycled("nmc", 1, rest_s=120, step_s=1, soh=0.8).log
    found = verify(NMC, log.select(abs(log.time_s - 1500) > 400), target, small=small, fixed_pack=True)
    assert found.agrees and found.state_bytes + found.stack_bytes <= (4000 if small else 6000)
    assert small or found.worst_instructions <= 50_000


def test_it_follows_a_flight_as_well_as_its_band_says(any_model, flight):
    samples, answers = trace_small(any_model, flight[0])
    errors = answers["soc"] - flight[1][samples]
    assert np.sqrt(np.mean(errors**2)) < 0.03 and np.mean(abs(errors) < 1.96 * answers["soc_std"]) > 0.9


def test_in_service_it_says_what_the_full_gauge_says():
    log = cycled("nmc", 4, soh=0.8).log
    samples, answers = trace_small(NMC, log)
    scores = cellgauge.score(NMC, log)
    late = samples > len(log) // 2
    for name in ("soc", "soh"):
        np.testing.assert_allclose(answers[name][late], getattr(scores, name)[samples[late]], atol=0.01)


@pytest.mark.parametrize("flags", [(), ("-ffast-math",)])
def test_a_rough_log_agrees_under_the_sanitizers(model, flight, flags):
    log = flight[0]
    kept = (np.random.default_rng(0).random(len(log)) > 0.2) & (abs(log.time_s - 230) > 30)
    assert verify(model, log.select(kept), small=True, sanitize=True, flags=flags).agrees


def test_its_square_root_is_exact_to_a_rounding(tmp_path):
    Path("gauge.h").write_text(to_c_header(NMC, small=True))
    worst_error, of_zero = map(float, run_program([str(Path(__file__).with_name("roots.c"))], "host", tmp_path).split())
    assert worst_error < 1.2e-7 and of_zero == 0


@pytest.mark.parametrize(
    "compiler", [("cc", "-std=c99"), pytest.param(("c++", "-xc++", "-std=c++11"), marks=needs_cxx)]
)
def test_it_compiles_beside_a_full_build_and_needs_no_supplied_regressor(compiler):
    Path("full.h").write_text(to_c_header(NMC, "full"))
    Path("tiny.h").write_text(to_c_header(load_model(FIXTURES / "v5/ridge"), "tiny", small=True))
    Path("main.c").write_text(
        '#include "full.h"\n#include "tiny.h"\n'
        "int main(void) { tiny_state s; tiny_init(&s); tiny_step(&s, 0.0f, 15.34f, 0.0f, NAN);\n"
        "return (int)(100.0f * tiny_soc(&s)); }\n"
    )
    subprocess.run([*compiler, *STRICT, "-Wshadow", "main.c", "-lm"], check=True)
    assert subprocess.run(["./a.out"]).returncode == pytest.approx(50, abs=8)


def test_the_commands_export_it_and_know_it_by_its_header(cli, flight):
    assert cli("export", "lipo", *PACK, "--small", "--fixed-pack", "--name", "bms", "--out", ".")[0] == 0
    header = Path("bms.h").read_text()
    assert "#define BMS_FIXED_PACK 1" in header and "bms_safe_s" not in header
    status, out, _ = cli("verify", "lipo", write_log(flight[0], "log.csv"), *PACK, "--header", "bms.h", "--json")
    assert status == 0 and json.loads(out)["is_small"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("lipo", *PACK, "--small", "--format", "cmake"), "Use --format c"),
        (("lipo", *PACK, "--small", "--preflight", FIXTURES / "v4/sweep_tones"), "no pre-flight check"),
        ((FIXTURES / "v1/sweep_poly", "--small"), "need a gauge"),
        ((FIXTURES / "v1/anfis", "--fixed-pack", "--format", "onnx"), "--fixed-pack is for C"),
    ],
)
def test_a_flag_that_cannot_apply_is_refused(cli, words, message):
    status, _, told = cli("export", *words, "--out", ".")
    assert status == 2 and message in told


def test_verify_refuses_a_log_without_a_current(model, flight):
    with pytest.raises(cellgauge.CellgaugeError, match="needs a current"):
        verify(model, flight[0].without_current(), small=True)


def test_only_the_conditions_on_the_build_are_resolved():
    text = "a\n#if GAUGE_IS_SMALL\nb\n#else\n#ifdef X\nc\n#else\nd\n#endif\n#endif\n#if !GAUGE_IS_SMALL\ne\n#endif\n"
    assert for_build(text, is_small=True) == "a\nb\n"
    assert for_build(text, is_small=False) == "a\n#ifdef X\nc\n#else\nd\n#endif\ne\n"

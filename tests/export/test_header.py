import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cellgauge
from cellgauge import Pack, chemistry_model, load_model, simulate_flight, to_c_header
from cellgauge.export import verify as verification
from cellgauge.export.c_syntax import literal
from cellgauge.export.verify import BOARDS, SANITIZERS, STRICT, copy_harness, run_program, verify
from tests.support import (
    FIXTURES,
    REAL_FILES,
    ROOT,
    circuit_sweeps,
    needs_arm,
    needs_cc,
    needs_clang,
    needs_cxx,
    needs_real_files,
    write_log,
)

pytestmark = needs_cc
SUITES = {"lg": (3.0, 1, "nmc"), "panasonic": (2.9, 1, "nmc"), "lfp": (2.5, 1, "lfp"), "drone": (3.5, 4, "lipo")}


BUILDS = {
    "sanitized": ("cc", SANITIZERS),
    **{f"{cc} {flag}": (cc, (flag,)) for cc in ("gcc", "clang") for flag in ("-ffast-math", "-ffinite-math-only")},
}


@pytest.fixture(scope="module", params=[pytest.param(it, marks=[needs_clang] * ("clang" in it)) for it in BUILDS])
def behaviour(tmp_path_factory, model, request):
    """Return the numbers on each line that behaviour.c prints, by the line's first word."""
    compiler, flags = BUILDS[request.param]
    folder = tmp_path_factory.mktemp("behaviour")
    (folder / "gauge.h").write_text(to_c_header(model))
    (folder / "other.h").write_text(to_c_header(chemistry_model("lipo", cells=4, capacity_ah=100), "other"))
    log, soc = simulate_flight(Pack(soh=0.8), final_soc=0.3)
    np.column_stack([log.voltage_v, log.current_a]).astype("<f4").tofile(folder / "worn.bin")
    log, soc = simulate_flight(final_soc=0.6)
    np.column_stack([log.voltage_v, log.current_a]).astype("<f4").tofile(folder / "flight.bin")
    with mock.patch.dict(os.environ, CC=compiler):
        lines = run_program([str(Path(__file__).with_name("behaviour.c"))], "host", folder, flags).splitlines()
    return {"landed": soc[-1]} | {line.split()[0]: [float(word) for word in line.split()[1:]] for line in lines}


def test_bad_samples_are_reported_and_leave_no_trace(behaviour):
    assert behaviour["statuses"] == [2, 2, 2, 2, 4, 4, 4, 1, 1, 1, 1, 0, 8]
    assert behaviour["after_bad"] == pytest.approx(behaviour["clean"], rel=1e-4)
    assert (
        behaviour["clean"][0] == pytest.approx(behaviour["landed"], abs=0.01) and np.isnan(behaviour["unstarted"]).all()
    )


def test_after_random_bits_a_rested_pack_reads_right(behaviour):
    """The noise has made the count impossible, so the gauge first gives a wide band, and then follows the voltage."""
    soc, soc_std, _ = behaviour["after_noise"]
    assert behaviour["never_finite"] == [0] and abs(soc - 0.5) < 1.96 * soc_std
    assert behaviour["ten_minutes_later"][0] == pytest.approx(0.5, abs=0.06)


def test_ten_hours_at_2500_hz_lose_no_charge(behaviour):
    assert behaviour["ten_hours_ah"] == pytest.approx([73.0], rel=2e-6)


def test_state_survives_a_reboot_and_a_swapped_pack_is_noticed(behaviour):
    assert behaviour["same_pack"] == pytest.approx([0, 16, behaviour["clean"][0]], abs=0.005)
    assert behaviour["full_pack"] == pytest.approx([0, 48, 1.0], abs=0.02)
    assert behaviour["emptier_pack"] == pytest.approx([0, 48, 0.04], abs=0.03)
    assert behaviour["damaged_save"] == [64]


def test_the_queue_changes_nothing_and_tells_of_overruns(behaviour):
    assert behaviour["queued"] == pytest.approx(behaviour["clean"], rel=1e-5) and behaviour["overrun"] == [128]


def test_one_flight_of_a_worn_pack_gives_pythons_health_with_the_truth_in_its_band(behaviour, model):
    soh, std, resistance_factor = behaviour["health"]
    scores = cellgauge.score(model, simulate_flight(Pack(soh=0.8), final_soc=0.3).log)
    assert (soh, std) == pytest.approx((scores.soh[-1], scores.soh_std[-1]), abs=1e-3)
    assert abs(soh - 0.8) < 1.96 * std < 0.15 and resistance_factor == pytest.approx(0.8, abs=0.08)


def test_a_flight_far_colder_than_the_training_logs_agrees(model):
    log = simulate_flight(Pack(temperature_c=-15), hover_c=2, final_soc=0.8).log
    assert cellgauge.score(model, log).out_of_range.all() and verify(model, log).soc_difference < 1e-4


def test_excitation(behaviour):
    first, second = np.reshape(behaviour["prbs"], (2, 625))
    sizes = np.abs(np.fft.rfft(first))
    assert np.allclose(first, second, atol=1e-6) and sizes[5:23].min() > 0.4 * sizes[5:23].max() > 3 * sizes[100:].max()
    np.testing.assert_allclose(behaviour["sine"], np.sin(2 * np.pi * 40 * np.arange(200) / 2500), atol=1e-5)


@pytest.mark.parametrize(
    "compiler",
    [
        ("cc", "-std=c99", "-O0"),
        pytest.param(("clang", "-std=gnu17", "-O3"), marks=needs_clang),
        pytest.param(("c++", "-xc++", "-std=c++11", "-O2"), marks=needs_cxx),
    ],
)
def test_several_models_and_two_sources_link_without_a_warning(compiler):
    kinds = ("anfis", "poly", "lipo", "sweep_anfis", "sweep_bota")
    for kind in kinds:
        Path(f"{kind}.h").write_text(to_c_header(load_model(FIXTURES / "v1" / kind), kind))
    includes = "#define POLY_WITH_HEALTH\n#define LIPO_WITH_EXCITATION\n" + "".join(
        f'#include "{kind}.h"\n' for kind in kinds * 2
    )
    body = "{0}_state s; {0}_init(&s); {0}_step(&s, 0.0f, 15.34f, 0.0f, NAN);"
    Path("a.c").write_text(f"{includes}float other(void) {{ {body.format('poly')} return poly_soc(&s); }}\n")
    Path("b.c").write_text(
        f"{includes}float other(void);\n"
        f"int main(void) {{ {body.format('anfis')} return (int)(50 * (anfis_soc(&s) + other())); }}\n"
    )
    subprocess.run([*compiler, *STRICT, "-Wshadow", "a.c", "b.c", "-lm", "-o", "both"], check=True)
    assert subprocess.run(["./both"]).returncode == pytest.approx(50, abs=6)


def test_the_header_repeats_exactly_and_keeps_names_as_text(model):
    named = replace(model, name="x */ #error ??/\n/* é", run_id="abc123")
    assert to_c_header(named) == to_c_header(named) and "MLflow run: abc123" in to_c_header(named)
    Path("gauge.h").write_text(to_c_header(named))
    subprocess.run(["cc", "-std=c99", *STRICT, "-fsyntax-only", "gauge.h"], check=True)
    with pytest.raises(cellgauge.CellgaugeError, match="cannot name an export"):
        to_c_header(model, "../my gauge")


@given(st.floats(width=32, allow_nan=False, allow_infinity=False, allow_subnormal=False))
def test_constants_keep_every_bit(value):
    assert re.fullmatch(r"-?(\d+\.\d+|[\d.]+e[-+]\d+)f", literal(value)) and np.float32(
        literal(value)[:-1]
    ) == np.float32(value)


@pytest.mark.parametrize("kind", ["anfis", "poly", "lipo"])
def test_a_rough_log_agrees_under_the_sanitizers(kind, flight):
    rng, log = np.random.default_rng(0), flight[0]
    kept = (rng.random(len(log)) > 0.2) & ((log.time_s < 200) | (log.time_s > 260))
    log = replace(
        log,
        time_s=np.round(log.time_s + rng.uniform(0, 0.09, len(log)), 1 + (kind == "poly")),
        temperature_c=None if kind == "poly" else log.temperature_c,
    )
    assert verify(load_model(FIXTURES / "v1" / kind), log.select(kept), sanitize=True).soc_difference < 1e-4


def test_verify_fails_for_a_header_that_differs(cli, flight, monkeypatch):
    monkeypatch.setattr(verification, "to_c_header", lambda _, small: to_c_header(load_model(FIXTURES / "v1/lipo")))
    status, _, told = cli("verify", FIXTURES / "v1/anfis", write_log(flight[0], "log.csv"))
    assert status == 1 and "differs from `score`" in told


def test_verify_says_when_the_header_is_of_another_model(cli, flight):
    cli("export", "lipo", "--cells", 6, "--capacity-ah", 5, "--name", "fuel", "--out", ".")
    words = (write_log(flight[0], "log.csv"), "--cells", 4, "--capacity-ah", 2.2, "--header", "fuel.h")
    assert cli("verify", "lipo", *words)[::2] == (0, "")
    status, _, told = cli("verify", "nmc", *words)
    assert status == 1 and "an export of another model" in told


def test_a_missing_tool_says_what_to_install(cli, flight, monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda tool: None)
    status, _, told = cli("verify", "lipo", write_log(flight[0], "log.csv"), "--target", "cortex-m3")
    assert status == 2 and "apt-get install gcc-arm-none-eabi libnewlib-arm-none-eabi" in told


@pytest.mark.parametrize("kind", ["sweep_anfis", "sweep_poly", "sweep_bota"])
def test_sweep_models_agree(kind, tmp_path):
    model, sweeps = load_model(FIXTURES / "v1" / kind), circuit_sweeps(1, seed=2)
    sweeps.append(replace(sweeps[0], impedance_ohm=9 * sweeps[0].impedance_ohm))
    Path("gauge.h").write_text(to_c_header(model))
    np.array([(it.impedance_ohm.real, it.impedance_ohm.imag) for it in sweeps], "<f4").tofile("sweeps.bin")
    printed = run_program([str(Path(__file__).with_name("sweeps.c"))], "host", tmp_path, SANITIZERS)
    np.testing.assert_allclose(
        np.array(printed.split(), float).reshape(-1, 3), [cellgauge.score_sweep(model, it) for it in sweeps], atol=1e-4
    )


@pytest.mark.parametrize("flags", [(), ("-ffast-math",)])
def test_the_quick_exponential_and_logarithm_are_exact_to_a_few_roundings(model, tmp_path, flags):
    Path("gauge.h").write_text(to_c_header(model))
    printed = run_program([str(Path(__file__).with_name("exponentials.c"))], "host", tmp_path, flags)
    of_exp, of_log, least, most = map(float, printed.split())
    assert of_exp < (4e-6 if flags else 4e-7) and of_log < 2e-7 and 0 < least < 1e-37 and 1e37 < most < 1e38


@pytest.mark.parametrize("flags", [(), ("-ffast-math",)])
def test_the_small_arctangent_is_exact_to_a_few_roundings_in_every_quadrant(model, tmp_path, flags):
    Path("gauge.h").write_text(to_c_header(model))
    printed = run_program([str(Path(__file__).with_name("arctangent.c"))], "host", tmp_path, flags)
    worst_error, *on_the_axes = map(float, printed.split())
    assert worst_error < 5e-7
    assert on_the_axes == pytest.approx([0, 0, np.pi / 2, np.pi, -np.pi / 2], abs=2e-7)


@needs_arm
def test_samples_that_make_two_ticks_agree_and_stay_within_the_budget(any_model, flight):
    steps = np.cumsum(np.random.default_rng(0).integers(1, 20, 400))
    found = verify(any_model, flight[0].select(steps[steps < len(flight[0])]), "cortex-m4f")
    assert found.agrees and found.safe_difference_s < 2 and found.worst_instructions <= 50_000


def assert_fits_the_targets(model, log, ram_bytes, instructions=None):
    results = {target: verify(model, log, target) for target in ("host", "cortex-m3", "cortex-m4f")}
    assert max(result.soc_difference for result in results.values()) < 1e-3
    assert max(result.remaining_difference_s for result in results.values()) < 10
    on_m4f = results["cortex-m4f"]
    assert on_m4f.flash_bytes <= 60_000 and on_m4f.state_bytes + on_m4f.stack_bytes <= ram_bytes
    # A longer pause stands for more than two ticks, which only gauge_pump spreads.
    assert on_m4f.worst_instructions <= 50_000 or np.diff(log.time_s).max() > 2
    for target, most in (instructions or {}).items():
        assert 50 < results[target].mean_instructions <= most


@needs_arm
@needs_real_files
@pytest.mark.parametrize(("suite", "kind"), list(zip(SUITES, ("poly", "anfis", "anfis", "poly"), strict=True)))
def test_real_logs_agree_on_every_target(suite, kind):
    """The models have the default size, but are trained briefly. The firmware benchmark tries every combination."""
    capacity_ah, cells, chemistry = SUITES[suite]
    known, unseen = (sorted((REAL_FILES / "bench/data" / suite / part).iterdir()) for part in ("train", "test"))
    settings = cellgauge.TrainSettings(
        capacity_ah=capacity_ah,
        cells=cells,
        chemistry=chemistry,
        initial_soc=1,
        model=kind,
        epochs=2,
        rows=4000,
        tuning_rounds=0,
    )
    model = cellgauge.train([cellgauge.read_log(path) for path in known[-2:]], settings)
    log = cellgauge.read_log(unseen[-1])
    assert_fits_the_targets(model, log.select(slice(len(log) // 4, None)), 6000)


@needs_arm
@pytest.mark.parametrize("kind", ["poly", "anfis"])
def test_at_2500_hz_the_instruction_budgets_hold(kind):
    logs = [simulate_flight(rate_hz=2500, hover_c=hover_c, final_soc=0.3, seed=hover_c).log for hover_c in (14, 16)]
    settings = cellgauge.TrainSettings(
        capacity_ah=2.2, cells=4, chemistry="lipo", model=kind, epochs=2, rows=1500, tuning_rounds=0
    )
    log = simulate_flight(rate_hz=2500, hover_c=15, initial_soc=0.8, final_soc=0.65).log
    assert_fits_the_targets(cellgauge.train(logs, settings), log, 10_000, {"cortex-m4f": 400, "cortex-m3": 3000})


@needs_arm
def test_the_header_needs_only_single_precision_libm(cli, flight, model, tmp_path):
    copy_harness(tmp_path)
    Path("gauge.h").write_text(to_c_header(model))
    subprocess.run(["arm-none-eabi-gcc", *BOARDS["cortex-m4f"].flags, "-O2", "-c", "calls.c"], check=True)
    symbols = [
        line.split()[-2:] for line in subprocess.check_output(["arm-none-eabi-nm", "calls.o"], text=True).splitlines()
    ]
    assert {name for kind, name in symbols if kind == "U"} <= {
        "expf",
        "logf",
        "sqrtf",
        "memset",
        "memcpy",
        "memmove",
    }
    assert [name for kind, name in symbols if kind in "bBdD"] == ["state"]  # This one belongs to the caller.
    status, out, _ = cli("verify", "lipo", write_log(flight[0], "log.csv"), "--target", "cortex-m4f", "--json")
    assert status == 0 and json.loads(out)["flash_bytes"] < 60_000


@needs_arm
@pytest.mark.parametrize("target", BOARDS)
def test_the_bare_metal_example_runs(target, tmp_path):
    copy_harness(tmp_path)
    Path("gauge.h").write_text(to_c_header(chemistry_model("lipo", cells=4, capacity_ah=2.2)))
    last = run_program([str(ROOT / "examples/bare_metal/main.c")], target, tmp_path).splitlines()[-1]
    assert float(re.search(r"SoC (\d+)", last)[1]) == pytest.approx(80, abs=3) and "status 0" in last

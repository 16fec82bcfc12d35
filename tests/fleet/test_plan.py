"""`cellgauge plan` and `cellgauge.plan`."""

import json
import math
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

import cellgauge
from cellgauge import CellgaugeError, Log, Pack, simulate_flight
from cellgauge.analysis.endings import END_LOAD_FACTOR
from cellgauge.analysis.reach import Circuit, reach_of
from cellgauge.fleet.estimate import Estimate, PackEvidence
from cellgauge.fleet.flight_result import FlightResult
from cellgauge.fleet.mission import mission_of, steady_mission
from cellgauge.fleet.plan import KnownPack
from tests.flights import RATED, remember
from tests.support import FIXTURES, collapse, cutoff_s, needs_real_files, write_log

SHARES = {"new": 1.0, "tired": 0.85, "weak": 0.65}  # of each pack's weakest cell, the strongest pack first
HOVER_A = 9.7


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fleet")
    for name, share in SHARES.items():
        for seed in range(2):
            write_log(collapse(share, seed=seed), str(folder / f"logs/{name}/{name}{seed}.csv"))
    remember(folder / "logs", out=folder / "out")
    return folder / "out"


def planned(folder, **mission):
    return {plan.pack: plan for plan in cellgauge.plan(folder, **mission)}


def log_of(*stretches):
    """Return the log of a 4S pack under these pairs of a duration and a current."""
    current_a = np.concatenate([np.full(duration_s, float(amperes)) for duration_s, amperes in stretches])
    return Log(np.arange(len(current_a), dtype=float), np.full(len(current_a), 15.6), current_a, cells=4)


@pytest.mark.parametrize("name", SHARES)
@pytest.mark.parametrize("hover_c", [3, 4.5, 6])
def test_the_times_agree_with_a_flight_that_the_logbook_has_not_seen(fleet, name, hover_c):
    log = collapse(SHARES[name], seed=9, hover_c=hover_c)
    aloft_s = cutoff_s(log) - 10
    current_a = 3600 * np.interp(cutoff_s(log), log.time_s, log.counted_ah()) / aloft_s
    plan = planned(fleet, current_a=current_a, duration_s=aloft_s)[name]
    assert plan.empty_s == pytest.approx(aloft_s, rel=0.06) and 0.7 * aloft_s < plan.safe_s < aloft_s
    assert not plan.can_fly and plan.margin_s == plan.safe_s - aloft_s


def test_the_command_prints_the_contracts_list_with_the_best_pack_first(fleet, cli):
    status, printed, _ = cli("plan", fleet, "--current-a", HOVER_A, "--duration-s", 540, "--json")
    rows = json.loads(printed)
    assert status == 0 and list(rows[0])[:4] == ["pack", "empty_s", "safe_s", "can_fly"]
    assert [(row["pack"], row["can_fly"]) for row in rows] == [("new", True), ("tired", True), ("weak", False)]
    in_python = cellgauge.plan(fleet, current_a=HOVER_A, duration_s=540)
    assert [row["safe_s"] for row in rows] == [plan.safe_s for plan in in_python]


def test_the_table_counts_the_packs_and_says_that_the_temperature_is_assumed(fleet, cli):
    printed = cli("plan", fleet, "--current-a", HOVER_A, "--duration-s", 540)[1]
    assert "9.7 A for 9:00" in printed and "2 of 3 packs can fly" in printed and "is assumed" in printed
    assert "is assumed" not in cli("plan", fleet, "--current-a", 9, "--duration-s", 9, "--temperature-c", 20)[1]


@pytest.mark.parametrize("temperature_c", [35, 15, 5])
@pytest.mark.parametrize("current_a", [3, HOVER_A, 14])
def test_a_weaker_simulated_pack_never_looks_better(fleet, current_a, temperature_c):
    plans = planned(fleet, current_a=current_a, duration_s=300, temperature_c=temperature_c)
    assert plans["new"].safe_s > plans["tired"].safe_s > plans["weak"].safe_s
    assert plans["new"].empty_s > plans["tired"].empty_s > plans["weak"].empty_s


def random_pack(rng, model):
    """Return a pack whose estimate comes from a flight under any load and temperature."""
    load_a = model.capacity_ah * rng.uniform(0.3, 8)
    temperature_c = rng.choice([math.nan, rng.uniform(-10, 40)])
    circuit = Circuit(rng.uniform(-0.5, 1), rng.uniform(-0.5, 2), rng.uniform(-0.03, 0.03), 0.4)
    reach = max(reach_of(model, circuit.as_sound(), load_a, temperature_c), 0.3)
    usable_ah = model.capacity_ah * reach * rng.uniform(0.4, 1.05)
    estimate = Estimate(usable_ah, safe_ah=usable_ah * rng.uniform(0.5, 0.95), load_a=load_a, reach=reach)
    pack = KnownPack(estimate._replace(temperature_c=temperature_c), model, circuit)
    if rng.random() < 0.3:
        return pack._replace(bounds=(random_pack(rng, model).estimate,))
    return pack


def scaled(pack, share_of):
    """Return a pack of which each estimate has the share of its charge that `share_of` gives for it."""
    estimate, *bounds = (
        it._replace(usable_ah=share_of(it) * it.usable_ah, safe_ah=share_of(it) * it.safe_ah)
        for it in (pack.estimate, *pack.bounds)
    )
    return pack._replace(estimate=estimate, bounds=tuple(bounds))


def smaller(pack, share):
    return scaled(pack, lambda _: share)


def more_resistive(pack, excess):
    """Return a pack of the same capacity with more resistance, which has cost it charge in its own flights too."""
    circuits = pack.circuit, pack.circuit._replace(series=pack.circuit.series + excess)

    def share_of(estimate):
        flown = END_LOAD_FACTOR * estimate.load_a, estimate.temperature_c
        before, after = (reach_of(pack.model, circuit.as_lumped(), *flown) for circuit in circuits)
        return after / before if before else 1.0

    return scaled(pack._replace(circuit=circuits[1]), share_of)


@pytest.mark.parametrize("source", ["lipo", "lihv", "nmc", "lfp", "v1/anfis", "v4/thermometer"])
def test_a_colder_heavier_or_longer_mission_or_a_weaker_pack_never_looks_better(source):
    is_trained = "/" in source
    model = (
        cellgauge.load_model(FIXTURES / source)
        if is_trained
        else cellgauge.chemistry_model(source, cells=4, capacity_ah=3)
    )
    rng = np.random.default_rng(0)

    def margins_s(pack, stretches, temperature_c):
        mission = (
            steady_mission(stretches[0][1], stretches[0][0]) if len(stretches) == 1 else mission_of(log_of(*stretches))
        )
        return np.array(pack.times_s(mission, temperature_c)) - mission.duration_s

    for _ in range(250):
        pack = random_pack(rng, model)
        current_a = model.capacity_ah * rng.uniform(0.2, 8)
        duration_s = int(rng.integers(130, 1200))
        celsius = rng.uniform(-25, 50)
        climb = [(45, current_a * rng.uniform(1, 3))] if rng.random() < 0.3 else []
        mission = [*climb, (duration_s, current_a)]
        step = rng.choice([0.001, 0.03, 0.5]) * rng.random()
        usual_s = margins_s(pack, mission, celsius)
        harsher_s = {
            "colder": margins_s(pack, mission, celsius - 30 * step),
            "heavier": margins_s(pack, [(seconds, (1 + step) * amperes) for seconds, amperes in mission], celsius),
            "longer": margins_s(pack, [*climb, (duration_s + 1 + int(300 * step), current_a)], celsius),
            "smaller": margins_s(smaller(pack, 1 - step), mission, celsius),
            "resistive": margins_s(more_resistive(pack, step), mission, celsius),
        }
        assert usual_s[1] <= usual_s[0]
        for change, margins in harsher_s.items():
            assert (margins <= usual_s + 1e-6).all(), (change, pack.circuit, mission, celsius, margins - usual_s)


def test_an_unrated_pack_is_not_trusted_beyond_the_charge_that_it_has_shown():
    log = simulate_flight(rate_hz=1, final_soc=0.4).log
    shown_ah = log.counted_ah()[-1]
    remember(write_log(log, "p/0.csv"), flags=("lipo",))
    deeper, shallower = (
        planned("out", current_a=HOVER_A, duration_s=3600 * share * shown_ah / HOVER_A)["p"] for share in (1.1, 0.85)
    )
    assert shallower.can_fly and not deeper.can_fly
    assert [finding.code for finding in deeper.findings] == ["may_run_out", "size_guessed"]
    assert [finding.code for finding in shallower.findings] == ["size_guessed"]


def pack_after(*flights, rated_ah=3.0):
    """Return a 3 Ah pack after these flights. Each is a charge, a load, and whether the pack ran out."""
    model = cellgauge.chemistry_model("lipo", cells=4, capacity_ah=3)
    evidence = PackEvidence()
    for charge_ah, load_a, ran_out in flights:
        reach = reach_of(model, Circuit(), END_LOAD_FACTOR * load_a)
        result = FlightResult(1, ran_out, 4, 3.0, charge_ah, 3 * reach, charge_ah if ran_out else 2.9, 0.05)
        evidence.add(result._replace(scatter_ah=0.05, rated_ah=rated_ah, load_a=load_a, reach=reach))
    return KnownPack(evidence.estimate(), model, Circuit(), evidence.bounds())


def charges_ah(pack, current_a):
    """Return the expected and the safe charge at a steady current."""
    return np.array(pack.times_s(steady_mission(current_a, 60), 25)) * current_a / 3600


def test_a_deep_gentle_flight_of_an_unrated_pack_vouches_for_less_under_a_heavy_load():
    flights = (2.0, 3, False), (1.0, 24, False)
    assert charges_ah(pack_after(*flights, rated_ah=None), 24)[1] < 1.9 < charges_ah(pack_after(*flights), 24)[1]


@pytest.mark.parametrize("rated_ah", [3.0, None])
def test_a_run_out_that_goes_no_deeper_never_improves_a_plan(rated_ah):
    rng = np.random.default_rng(0)
    for _ in range(100):
        first = rng.uniform(1.5, 2.9), rng.uniform(3, 24), True
        second = first[0] * rng.uniform(0.9, 1.04), rng.uniform(3, 24), True
        before, after = pack_after(first, rated_ah=rated_ah), pack_after(first, second, rated_ah=rated_ah)
        for current_a in (2, 10, 25):
            assert (charges_ah(after, current_a) <= charges_ah(before, current_a) + 1e-9).all(), (first, second)
        for charge_ah, load_a, _ in (first, second):
            assert charges_ah(after, load_a)[0] <= charge_ah + 1e-9, (first, second)


def test_a_deeper_flight_lifts_the_bound_of_an_earlier_run_out():
    run_outs = (2.0, 12, True), (1.95, 20, True)
    assert charges_ah(pack_after(*run_outs), 12)[0] == pytest.approx(2.0)
    assert charges_ah(pack_after(*run_outs, (2.6, 12, False)), 12)[1] > 2.3


def test_the_headline_counts_apart_the_packs_that_should_be_retired(fleet, cli):
    printed = cli("plan", fleet, "--current-a", 5, "--duration-s", 60)[1]
    assert "2 of 3 packs can fly it from full. 1 other pack has the charge, but should be retired" in printed
    assert [line.split()[1] for line in printed.splitlines() if line.startswith("weak")] == ["retire"]


@pytest.mark.parametrize(("temperature_c", "is_told"), [(5, True), (25, False)])
def test_a_cold_plan_says_whose_temperature_it_takes(fleet, cli, temperature_c, is_told):
    printed = cli("plan", fleet, "--current-a", 5, "--duration-s", 60, "--temperature-c", temperature_c)[1]
    assert ("that of the cells" in printed and "warming in flight is not counted" in printed) == is_told


def test_a_logs_mission_leaves_out_its_time_on_the_ground():
    mission = mission_of(log_of((900, 0.3), (200, 10), (300, 0.3), (100, 13), (60, 0)))
    assert mission.duration_s == 300 and mission.cells == 4
    assert mission.current_a * 300 == pytest.approx(200 * 10 + 100 * 13 + 1199 * 0.3)


def test_a_heavy_landing_costs_more_than_a_heavy_take_off(fleet):
    climb, cruise = (60, 22), (400, 7)
    early, late = (planned(fleet, like=log_of(*order))["new"] for order in ((climb, cruise), (cruise, climb)))
    assert late.safe_s < 0.9 * early.safe_s


def test_a_take_off_that_the_pack_cannot_carry_rules_it_out(fleet):
    assert not planned(fleet, like=log_of((40, 70), (200, 2)))["new"].can_fly
    assert planned(fleet, current_a=(40 * 70 + 200 * 2) / 240, duration_s=240)["new"].can_fly


def test_a_log_gives_its_temperature_and_its_cell_count(fleet, cli):
    cold = simulate_flight(Pack(temperature_c=8), rate_hz=1, final_soc=0.7).log
    assert planned(fleet, like=cold)["new"].temperature_c == 8
    assert planned(fleet, like=cold, temperature_c=20)["new"].temperature_c == 20
    larger = write_log(simulate_flight(Pack(cells=6), rate_hz=1, final_soc=0.7).log, "larger.csv")
    rows = json.loads(cli("plan", fleet, "--like", larger, "--json")[1])
    assert [(row["can_fly"], row["safe_s"], row["codes"]) for row in rows] == [(False, None, ["other_cell_count"])] * 3


def test_a_mission_from_a_log_that_ran_out_says_so(fleet, cli):
    assert "the pack ran out in this flight" in cli("plan", fleet, "--like", write_log(collapse(0.7), "short.csv"))[2]
    with pytest.warns(UserWarning, match="the pack ran out in this flight"):
        cellgauge.plan(fleet, like="short.csv")
    landed = write_log(simulate_flight(rate_hz=1, final_soc=0.3).log, "landed.csv")
    assert "ran out" not in cli("plan", fleet, "--like", landed)[2]


def test_a_mission_from_a_log_names_its_peak_current(fleet, cli):
    printed = cli("plan", fleet, "--like", write_log(log_of((200, 7), (60, 22), (200, 7)), "climb.csv"))[1]
    assert 22 <= float(re.search(r"a peak of ([\d.]+) A", printed)[1]) <= 1.05 * 22


def test_a_pack_that_is_marked_as_retired_never_flies(fleet, cli):
    shutil.copytree(fleet, "out")
    cli("logbook", "out", "new", "--mark", "retired")
    plans = cellgauge.plan("out", current_a=5, duration_s=60)
    assert [(plan.pack, plan.can_fly) for plan in plans] == [("tired", True), ("weak", True), ("new", False)]
    assert [[finding.code for finding in plan.findings] for plan in plans[1:]] == [
        ["due_for_retirement"],
        ["marked_retired"],
    ]
    cli("logbook", "out", "new", "--mark", "active")
    assert planned("out", current_a=5, duration_s=60)["new"].can_fly


def test_a_pack_of_which_nothing_is_known_does_not_fly():
    log = simulate_flight(rate_hz=1, final_soc=0.5).log
    with open("blind.csv", "w") as file:
        np.savetxt(file, np.c_[log.time_s, log.voltage_v], delimiter=",", header="time_s,voltage_v", comments="")
    remember("blind.csv", flags=(*RATED, "--cells", 4))
    (plan,) = cellgauge.plan("out", current_a=1, duration_s=10)
    assert not plan.can_fly and math.isnan(plan.safe_s) and plan.findings[0].code == "nothing_to_plan_from"


@pytest.mark.parametrize("flags", [("lipo",), ("auto",), (FIXTURES / "v1/anfis",)], ids=["unrated", "auto", "trained"])
def test_a_pack_is_planned_however_it_was_scored(flags):
    log = collapse(0.8)
    remember(write_log(log, "p/0.csv"), flags=flags)
    assert planned("out", current_a=HOVER_A, duration_s=60)["p"].empty_s == pytest.approx(cutoff_s(log) - 10, rel=0.06)


def test_a_pack_that_only_a_memory_tells_of_is_planned(fleet, cli):
    shutil.copytree(fleet, "out")
    assert cli("logbook", "out", "twin", "--add-memory", fleet / "packs/weak.json")[0] == 0
    plans = planned("out", current_a=HOVER_A, duration_s=60)
    assert plans["twin"].empty_s == pytest.approx(plans["weak"].empty_s, rel=0.06)


def test_an_earlier_releases_logbook_is_planned():
    shutil.copytree(FIXTURES / "logbook_v1", "out/packs")
    plans = planned("out", current_a=HOVER_A, duration_s=560)
    assert plans["new"].can_fly and not plans["old"].can_fly


@pytest.mark.parametrize(
    ("words", "told"),
    [
        ((), "either as --current-a and --duration-s"),
        (("--current-a", 9), "either as --current-a and --duration-s"),
        (("--like", "x.csv", "--duration-s", 9), "either as --current-a and --duration-s"),
        (("--current-a", 0, "--duration-s", 9), "not a positive number"),
        (("--current-a", 9, "--duration-s", 9, "--temperature-c", 278), "degrees Celsius"),
        (("--like", "absent.csv"), "absent.csv"),
    ],
)
def test_a_wrong_mission_is_refused_in_words(fleet, cli, words, told):
    status, _, messages = cli("plan", fleet, *words)
    assert status == 2 and told in messages


@pytest.mark.parametrize(
    ("mission", "told"),
    [
        ({"current_a": 9}, "either as current_a and duration_s"),
        ({"current_a": math.nan, "duration_s": 9}, "current_a is a number above 0"),
        ({"current_a": 9, "duration_s": 9, "temperature_c": math.nan}, "temperature_c is a number"),
        ({"like": log_of((100, 0))}, "draws no charge"),
        ({"like": log_of((100, 9), (500, -2))}, "is charged in this log"),
        ({"like": replace(log_of((100, 9)), current_a=np.full(100, np.nan))}, "needs the current"),
    ],
)
def test_python_refuses_a_wrong_mission(fleet, mission, told):
    with pytest.raises(CellgaugeError, match=told):
        cellgauge.plan(fleet, **mission)


def test_a_folder_without_a_logbook_is_told():
    with pytest.raises(CellgaugeError, match="there is no logbook here"):
        cellgauge.plan(".", current_a=9, duration_s=60)


@needs_real_files
def test_the_backtest_refuses_each_repeated_run_out_and_few_other_flights(tmp_path):
    from benchmarks.accuracy.plan import REPEATED, SOUND, amovfly_refusals

    refusals = list(amovfly_refusals(tmp_path / "out"))
    repeated, sound = ([it[1:] for it in refusals if it.kind == kind] for kind in (REPEATED, SOUND))
    assert len(repeated) == 6 and np.all(repeated)
    assert len(sound) > 100 and np.mean(sound, axis=0).max() <= 0.1

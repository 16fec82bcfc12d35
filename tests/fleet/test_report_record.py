"""What a browser shows of a logbook: the same figures as `cellgauge logbook`, and each pack's record."""

import json
import shutil
from dataclasses import replace

import pytest

from cellgauge import simulate_flight
from cellgauge.cli.main import main
from cellgauge.data.chemistry import CHEMISTRIES
from cellgauge.simulation.life import Spell, simulate_life, typical_cell
from tests.browsers import LAPTOP, chromium_tab
from tests.flights import write_dead
from tests.support import FIXTURES, collapse, frame, needs_chromium, write_dated, write_log

pytestmark = needs_chromium
FLAGS = ["--cells", "4", "--capacity-ah", "2.2", "--jobs", "1", "--quiet"]
NOTE = "<b>Puffed</b> & dented"
VERDICTS = {"retire": "Do not fly", "watch": "Keep an eye on", "sound": "No fault found"}
REPORTS = ["report.html", "logbook.html"]


def gentle_flight(seed):
    return simulate_flight(rate_hz=2, final_soc=0.45, seed=seed).log


def charger_log():
    """Return the charge of a sound pack, with 4 cells of 2.2 Ah, from empty to full."""
    lipo = CHEMISTRIES["lipo"]
    spells = [Spell(0.7, limit_v=lipo.cutoff_v), Spell(0, 900), Spell(-0.7, limit_v=lipo.charge_limit_v, end_c=0.03)]
    cell = simulate_life(typical_cell(lipo), spells, step_s=10).log
    log = replace(cell, voltage_v=4 * cell.voltage_v, current_a=2.2 * cell.current_a)
    return log.select(slice(log.voltage_v.argmin() + 1, None))


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """A logbook of two runs. The packs share their logs' names, and the fading pack's last discharge has two logs."""
    root = tmp_path_factory.mktemp("season")
    for seed, pack in enumerate(("fading", "good", "dented")):
        write_dated(gentle_flight(seed), root / f"may/{pack}/first.csv", "2026-05-01 10:00")
    write_dated(charger_log(), root / "june/good/charger.csv", "2026-06-01 06:00")
    write_dated(gentle_flight(3), root / "june/good/second.csv", "2026-06-01 10:00")
    last = collapse(0.6, seed=4)
    write_dated(last.select(slice(200)), root / "june/fading/start.csv", "2026-06-02 10:00")
    write_dated(last.select(slice(200, None)), root / "june/fading/end.csv", "2026-06-02 10:00")
    out = str(root / "out")
    main(["score", "lipo", str(root / "may"), *FLAGS, "--remember", "--out", out])
    main(["logbook", out, "dented", "--mark", "retired", "--note", NOTE, "--date", "2026-05-20"])
    main(["logbook", out, "fading", "--mark", "inspected", "--note", "Looks fine", "--date", "2026-05-21"])
    main(["score", "lipo", str(root / "june"), *FLAGS, "--remember", "--out", out])
    main(["report", out, "--jobs", "1"])
    return root / "out"


@pytest.fixture(scope="module")
def browser_tab():
    with chromium_tab(LAPTOP) as tab:
        yield tab


@pytest.fixture
def tab(browser_tab):
    browser_tab.errors.clear()
    yield browser_tab
    assert not browser_tab.errors


def table(tab, selector):
    """Return a table's rows, each with its cells' texts by the titles of their columns."""
    cells = "Object.fromEntries([...row.cells].map((cell) => [cell.dataset.title, cell.innerText]))"
    return tab.evaluate(f"[...document.querySelectorAll('{selector} tbody tr')].map((row) => {cells})")


def facts(tab):
    return dict(zip(tab.texts(".facts dt"), tab.texts(".facts dd"), strict=True))


def number(text):
    return float(text.split()[0])


def shown(value):
    return pytest.approx(value, rel=0.005)


@pytest.mark.parametrize("report", REPORTS)
def test_every_page_states_the_logbooks_counts_capacities_and_outcomes(tab, cli, out, report):
    tab.open(out / report)
    assert tab.texts("#scope a") == ["5 flights"]
    assert tab.texts("#came-close .roll") == ["1 flight ran out."]
    overview_rows = {row["Pack"]: row for row in table(tab, "#packs")}
    for name in ("fading", "good"):
        listed = json.loads(cli("logbook", out, name, "--json")[1])
        [pack] = listed["packs"]
        tab.open(out / report, f"#pack={name}")
        assert (
            overview_rows[name]["Verdict"].splitlines()[0]
            == tab.texts("#standing strong")[0]
            == VERDICTS[pack["verdict"]]
        )
        for figures in (overview_rows[name], facts(tab)):
            assert int(figures["Flights"]) == pack["flights"]
            assert int(figures["Ran out"] or 0) == pack["cutoffs"]
            assert number(figures["Can give"]) == shown(pack["usable_ah"])
            assert number(figures["Cycles"]) == round(pack["cycles"], 1)
            assert number(figures["Hours"]) == round(pack["flown_s"] / 3600, 1)

        for row, flight in zip(reversed(table(tab, "#logbook")), listed["flights"], strict=True):
            assert row["Verdict after it"] == VERDICTS[flight["verdict"]]
            assert row.get("What happened", "").startswith("Ran out") == bool(flight["cutoffs"])
            tab.press("#logbook a", row["Log"].splitlines()[0])
            assert ("Ran out" in tab.texts("#detail strong")) == bool(flight["cutoffs"])
            page = facts(tab)
            assert page["Could give, after this flight"] == row["Can give"]
            assert number(row["Can give"]) == shown(flight["usable_ah"])
            assert number(page["Used from full"]) == number(row["Used from full"]) == shown(flight["delivered_ah"])
            assert number(page["Sustained resistance"]) == shown(1000 * flight["resistance_ohm"])
            tab.back()


@pytest.mark.parametrize("report", REPORTS)
def test_a_discharge_in_two_logs_is_one_flight_that_is_charted_to_its_end(tab, out, report):
    tab.open(out / report)
    first_row = table(tab, "#flights")[0]
    assert first_row["Log"].split() == ["start", "with", "end"]
    assert first_row["What happened"].startswith("Ran out\nbecause of ")
    tab.press("#flights a", "start")
    assert tab.texts(".files span") == ["start.csv", "end.csv"]
    assert tab.texts("#detail .why")[0].count("because of") == 1
    [chart_s] = tab.evaluate("[...document.querySelectorAll('.chart')].map((it) => secondsOf(it.data[0].x.at(-1)))")
    assert chart_s == pytest.approx(collapse(0.6, seed=4).duration_s, abs=2)


def test_a_pack_that_the_user_retired_is_never_shown_as_fit_to_fly(tab, out):
    tab.open(out / "logbook.html")
    assert tab.texts("#not-to-fly .roll") == ["1 pack must not fly: fading", "1 pack retired by you: dented"]
    [row] = (row for row in table(tab, "#packs") if row["Pack"] == "dented")
    assert (row["Verdict"], row["Your mark"]) == ("Retired by you", f"Retired, 2026-05-20\n{NOTE}")
    tab.press("#packs a", "dented")
    assert tab.texts("#standing li")[0] == f"Retired by you\nOn 2026-05-20. {NOTE}"
    assert not tab.texts("#standing .safe")


def test_a_packs_history_has_its_verdicts_and_its_marks_in_time_order(tab, out):
    tab.open(out / "logbook.html", "#pack=fading")
    assert tab.texts("#history strong") == ["Do not fly", "Inspected, 2026-05-21", "No fault found"]


def test_a_charge_is_listed_with_its_pack_and_is_no_flight(tab, out):
    tab.open(out / "report.html", "#pack=good")
    [charge] = table(tab, "#charges")
    assert number(charge["Put in"]) == pytest.approx(-charger_log().counted_ah()[-1], rel=0.02)
    assert (charge["Log"], charge["After flight"]) == ("charger", "1")
    assert tab.texts("#logbook td.name") == ["second", "first"]
    tab.press("#charges a")
    assert "A charge of pack good" in tab.texts("#detail p")[0]


def test_logs_that_share_a_name_each_have_their_own_page(tab, out):
    for pack in ("fading", "good", "dented"):
        tab.open(out / "logbook.html", f"#pack={pack}")
        tab.press("#logbook a", "first")
        assert tab.texts("nav a.name") == [f"‹ Pack {pack}"]
        assert len(tab.texts(".chart")) == 1


def test_a_dead_cell_grounds_a_pack_whose_flights_were_sound(tab, cli):
    log = gentle_flight(0)
    write_log(log, "logs/blue/sound.csv")
    cells_v = log.voltage_v[:, None] / 4 * [1, 0.1, 1, 1]
    columns = {f"cell{cell + 1}_v": cells_v[:, cell] for cell in range(4)}
    frame(replace(log, voltage_v=cells_v.sum(axis=1))).assign(**columns).to_csv("logs/blue/dead.csv", index=False)
    cli("score", "lipo", "logs", *FLAGS, "--out", "out")
    tab.open("out/report.html")
    assert tab.texts("#not-to-fly .roll") == ["1 pack must not fly: blue"]
    assert table(tab, "#packs")[0]["Verdict"] == "Do not fly"
    tab.press("#packs a", "blue")
    assert "Cell 2 of 4 is dead" in tab.texts("#standing li")[0]
    assert not tab.texts("#standing .safe")


def test_only_a_pack_that_has_flown_short_hops_is_told_so(tab, cli):
    write_log(simulate_flight(rate_hz=2, final_soc=0.7).log, "logs/hopper/hop.csv")
    write_log(simulate_flight(rate_hz=2, final_soc=0.1, seed=1).log, "logs/worker/survey.csv")
    cli("score", "lipo", "logs", *FLAGS, "--out", "out")
    tab.open("out/report.html")
    verdicts = {row["Pack"]: row["Verdict"] for row in table(tab, "#packs")}
    assert verdicts["worker"] == "No fault found"
    assert number(verdicts["hopper"].removeprefix("No fault found\ntested to")) == pytest.approx(0.3 * 2.2, abs=0.1)


def test_a_guessed_capacity_is_not_shown_as_a_rating(tab, cli):
    write_log(gentle_flight(0), "logs/blue/hop.csv")
    cli("score", "lipo", "logs", "--cells", 4, "--jobs", 1, "--remember", "--out", "out")
    tab.open("out/report.html")
    assert "Rating" not in table(tab, "#packs")[0]
    tab.press("#packs a", "blue")
    assert facts(tab)["Size"] == "4S, no rating given"


def test_every_page_of_a_logbook_of_the_first_format_opens(tab, cli):
    shutil.copytree(FIXTURES / "logbook_v1", "out/packs")
    assert cli("report", "out", "--jobs", 1)[0] == 0
    packs = json.loads(cli("logbook", "out", "--json")[1])["packs"]
    tab.open("out/logbook.html")
    assert number(tab.texts("#scope a")[0]) == sum(pack["flights"] for pack in packs)
    for address in tab.evaluate("[...document.querySelectorAll('td.name a')].map((it) => it.hash)"):
        tab.evaluate(f"location.hash = {json.dumps(address)}")
        tab.settle()
        [text] = tab.texts("#detail")
        assert text and not any(word in text for word in ("undefined", "NaN", "null", "cannot draw"))


def test_the_logbooks_report_grounds_a_pack_that_only_a_dead_cell_tells_of(tab, cli):
    write_dead("logs/blue/dead.csv")
    cli("score", "lipo", "logs", *FLAGS, "--remember", "--out", "out")
    cli("report", "out", "--jobs", 1)
    for report in ("out/report.html", "out/logbook.html"):
        tab.open(report)
        assert tab.texts("#not-to-fly .roll") == ["1 pack must not fly: blue"]
        tab.press("#packs a", "blue")
        (reason,) = tab.texts("#standing li")
        assert "Cell 2 of 4 is dead" in reason

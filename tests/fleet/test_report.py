"""The report in a real browser, with a mouse and with a finger."""

import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from cellgauge import Pack, simulate_flight
from cellgauge.analysis.assess import ScoreOptions, assess
from cellgauge.cli.main import main
from cellgauge.fleet.report.page import write_report
from cellgauge.serving.batches.pilot_findings import findings_of
from cellgauge.serving.batches.series import flight_series
from tests.service import WORN_SOH, cycled
from tests.support import (
    FIXTURES,
    REAL_FILES,
    collapse,
    cutoff_s,
    delivered_ah,
    frame,
    needs_chromium,
    needs_real_files,
    write_log,
)

pytestmark = needs_chromium
HOSTILE = "<img src=x onerror=document.title=1>&\"'%"
PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}
PACK = ("--cells", "4", "--capacity-ah", "2.2", "--jobs", "1")
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture
def opened(browser):
    """Opens a report offline. The test fails if the page has an error, fetches anything, or runs a log's text."""
    pages, faults = [], []

    def open_report(path, address="", **device):
        pages.append(page := browser.new_context(offline=True, **device).new_page())
        page.on("pageerror", faults.append)
        page.on("console", lambda it: it.type == "error" and faults.append(it.text))
        page.on("request", lambda it: it.url.startswith("file:") or faults.append(it.url))
        page.goto(Path(path).absolute().as_uri() + address)
        expect(page.locator("#detail")).to_have_attribute("aria-busy", "false")
        return page

    yield open_report
    for page in pages:
        assert page.title() == "Fleet report" and not page.locator("img").count()
        page.context.close()
    assert not faults


def with_cells(log, path, cells_v):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    frame(log).assign(**{f"cell{k + 1}_v": it for k, it in enumerate(cells_v.T)}).to_csv(path, index=False)


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    """Scored in two runs, so that the logbook knows more flights than the report's own."""
    root = tmp_path_factory.mktemp("fleet")
    for number in range(4):
        logs = root / ("early" if number < 3 else "late")
        write_log(collapse(0.68, seed=number), logs / HOSTILE / f"weak{number}.csv")
        write_log(simulate_flight(rate_hz=2, final_soc=0.45, seed=number).log, logs / f"good/good{number}.csv")
    log, soc = simulate_flight(Pack(temperature_c=31), rate_hz=2, initial_soc=0.6, final_soc=0.1)
    log = replace(log, autopilot_soc=soc + 0.4)
    with_cells(log, logs / "spare/deep.csv", log.voltage_v[:, None] / 4 + [0.01, 0, -0.02, 0.01])
    dead_v = log.voltage_v[:, None] / 4 * [1, 0.1, 1, 1]
    with_cells(replace(log, voltage_v=dead_v.sum(axis=1)), logs / "other/dead.csv", dead_v)
    (logs / "broken.csv").write_text("</script><b>,b\n1,2\n")
    for folder in ("early", "late"):
        main(["score", "lipo", str(root / folder), *PACK, "--remember", "--out", str(root / "out"), "--quiet"])
    return root / "out/report.html", log


def titles(page):
    return [it.partition(",")[0] for it in page.locator(".annotation-text").all_text_contents()]


def lines(page, axis=None):
    """Return the values of the charts' lines by their names, for all panels or for the one with this y axis."""
    traces = page.evaluate("document.querySelector('.chart').data.map(({ name, y, yaxis }) => [name, y, yaxis])")
    return {name: values for name, values, yaxis in traces if axis in (None, yaxis)}


def test_the_first_screen_answers_three_questions_and_draws_no_chart(opened, fleet):
    page = opened(fleet[0], viewport={"width": 1280, "height": 720})
    packs, flights, aircraft = (page.inner_text(it) for it in ("#not-to-fly", "#came-close", "#to-fix"))
    assert f"2 packs must not fly: {HOSTILE}, other" in packs
    assert f"Do not fly: {HOSTILE}" in packs and "ran out" in packs.lower() and "good" not in packs
    assert "Do not fly: other" in packs and "Cell 2 of 4 is dead" in packs
    assert flights.index("Ran out: weak3") < flights.index("Nearly empty: deep") and "good" not in flights
    assert "Do not rely on the autopilot's percentage: deep" in aircraft and "It showed 50 %" in aircraft
    assert "4 flights ran out, and 1 came close." in flights
    box = page.locator(".answers").bounding_box()
    assert box["y"] + box["height"] < 720 and not page.locator("svg").count()


def test_the_flights_of_all_runs_can_be_sorted_and_found(opened, fleet):
    page = opened(fleet[0])
    names = page.locator("#flights td:first-child")
    weak = ["weak3", "weak0", "weak1", "weak2"]
    assert names.all_inner_texts() == [*weak, "deep", "good3", "good0", "good1", "good2"]
    assert "9 flights, 4 packs. This run has charted 3 of the flights" in page.inner_text("#scope")
    page.locator("#flights").get_by_role("button", name="Log", exact=True).click()
    assert names.all_inner_texts() == ["deep", "good0", "good1", "good2", "good3", *sorted(weak)]
    page.fill("input", "RAN OUT")
    assert names.all_inner_texts() == sorted(weak)
    page.locator("#flights").get_by_role("link", name="weak0").click()
    expect(page.locator("#detail")).to_contain_text("has no charts here")
    assert page.locator("#detail strong").all_inner_texts() == ["Ran out"]


def test_the_overview_says_why_each_log_was_not_scored(opened, fleet):
    page = opened(fleet[0], **PHONE)
    page.get_by_role("link", name="2 logs could not be scored").click()
    expect(page.locator("#unscored h2")).to_be_in_viewport()
    broken, dead = page.locator("#unscored li").all_inner_texts()
    assert broken.startswith("broken") and "</script><b>" in broken
    assert dead.startswith("dead") and "Cell 2 of 4 is dead" in dead


def test_a_pack_that_has_just_run_out_early_is_not_said_to_give_its_old_capacity(opened, cli):
    for number, share in enumerate((1, 1, 0.5)):
        write_log(collapse(share, seed=number), f"pack/day{number}.csv")
    cli("score", "lipo", "pack", *PACK, "--remember", "--out", "out")
    page = opened("out/report.html")
    shown_ah = float(re.search(r"([\d.]+) Ah \(", page.inner_text("#packs tbody"))[1])
    assert shown_ah == pytest.approx(delivered_ah(collapse(0.5, seed=2)), rel=0.1)
    page.locator("#came-close").get_by_role("link", name="day2").click()
    expect(page.locator("#detail")).to_contain_text("Lowest cell")
    assert "of its rating" not in page.inner_text("#detail")


def test_a_pack_shows_the_flights_of_earlier_runs_too(opened, fleet):
    page = opened(fleet[0])
    page.locator("#not-to-fly").get_by_role("link", name=HOSTILE).first.click()
    expect(page.locator(".annotation-text").first).to_be_visible()
    assert page.locator("#logbook td.name").all_inner_texts() == ["weak3", "weak2", "weak1", "weak0"]
    assert {"Charge from full", "Sustained resistance", "Use so far"} <= set(titles(page))
    page.locator("#logbook").get_by_role("link", name="weak3").click()
    expect(page.locator("#detail")).to_contain_text("the pack ran out")
    expect(page.locator(".zoom button")).to_have_count(5)
    ran_out = page.evaluate("secondsOf(document.querySelector('.chart').layout.shapes.at(1).x0)")
    assert ran_out == pytest.approx(cutoff_s(collapse(0.68, seed=3)), abs=2)
    page.go_back()
    expect(page.locator("#detail h1")).to_have_text(f"Pack {HOSTILE}")


def test_a_pack_with_one_flight_has_no_trend(opened, fleet):
    page = opened(fleet[0], "#pack=spare")
    assert page.locator("#detail tbody tr").count() == 1 and not page.locator("svg").count()


def test_a_flights_charts_hold_its_readings_and_share_a_cursor_and_a_zoom(opened, fleet):
    page, log = opened(fleet[0], "#flight=deep", viewport={"width": 1280, "height": 1600}), fleet[1]
    drawn = lines(page)
    assert titles(page)[:6] == [
        "Charge left",
        "Cell voltages",
        "Cell imbalance",
        "Current",
        "Minutes left",
        "Temperature",
    ]
    assert min(lines(page, "y2")["cell 3"]) == pytest.approx(log.voltage_v.min() / 4 - 0.02, abs=0.001)
    # The cells lie 10, 0, -20 and 10 mV from the pack's mean, so their median lies at 5 mV.
    assert [set(it) for it in lines(page, "y3").values()] == [{5}, {-5}, {-25}, {5}]
    assert max(drawn["peak"]) == pytest.approx(log.current_a.max(), abs=0.01)
    assert (drawn["autopilot"][-1], drawn["gauge"][-1], drawn["sensor"][0]) == pytest.approx((50, 10, 31), abs=4)

    box = page.locator(".nsewdrag").first.bounding_box()
    left, middle = box["x"] + box["width"] / 4, box["y"] + box["height"] / 2
    page.mouse.move(left - 5, middle)
    page.mouse.move(left, middle)
    for name in ("gauge", "autopilot", "cell 4", "peak", "sensor"):
        expect(page.locator(".hoverlayer")).to_contain_text(name)
    page.mouse.down()
    page.mouse.move(left + box["width"] / 2, middle, steps=4)
    page.mouse.up()
    shown_s = page.evaluate("document.querySelector('.chart').layout.xaxis.range.map(secondsOf)")
    assert np.array(shown_s) / log.duration_s == pytest.approx([0.25, 0.75], abs=0.02)


def test_on_a_phone_nothing_sticks_out_and_a_finger_can_zoom(opened, fleet):
    page, width = opened(fleet[0], **PHONE), "document.documentElement.scrollWidth"
    assert page.evaluate(width) <= 360
    page.locator("#came-close").get_by_role("link", name="deep").tap()
    page.get_by_role("button", name="Zoom in").tap()
    page.get_by_role("button", name="Later").tap()
    shown_s = page.evaluate("document.querySelector('.chart').layout.xaxis.range.map(secondsOf)")
    assert np.array(shown_s) / fleet[1].duration_s == pytest.approx([0.5, 1], abs=0.01) and page.evaluate(width) <= 360
    legends = [it.bounding_box() for it in page.locator(".infolayer > [class^=legend]").all()]
    plots = [it.bounding_box() for it in page.locator(".nsewdrag[data-subplot^=xy]").all()]
    assert all(legend["y"] + legend["height"] <= plot["y"] + 6 for legend, plot in zip(legends, plots, strict=True))


@pytest.mark.parametrize("width_px", [320, 870, 1024, 1250])
def test_no_page_is_wider_than_its_window(opened, fleet, width_px):
    for address in ("", "#pack=good", "#flight=weak0"):
        page = opened(fleet[0], address, viewport={"width": width_px, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width_px


def test_the_charts_follow_a_change_of_the_theme_and_the_page_stays_where_it_was(opened, fleet):
    page = opened(fleet[0], "#flight=deep", color_scheme="light")
    page.evaluate("scrollTo(0, 500)")
    page.emulate_media(color_scheme="dark")
    expect(page.locator(".annotation-text").first).to_have_css("fill", "rgb(228, 232, 238)")
    assert page.evaluate("scrollY") == 500


def test_a_page_that_was_left_before_its_charts_came_is_whole_on_return(opened, fleet):
    page = opened(fleet[0])
    page.evaluate("addEventListener('hashchange', () => (location.hash = 'pack=spare'), { once: true })")
    page.locator("#came-close").get_by_role("link", name="deep").click()
    expect(page.locator("#detail h1")).to_have_text("Pack spare")
    page.locator("#logbook").get_by_role("link", name="deep").click()
    expect(page.locator(".zoom button")).to_have_count(5)


def test_a_log_without_a_current_or_a_temperature_gets_no_empty_chart(cli, opened, flight):
    frame(flight[0])[["time_s", "voltage_v"]].to_csv("bare.csv", index=False)
    cli("score", "lipo", "bare.csv", "--cells", 4, "--out", "out")
    page = opened("out/report.html")
    assert titles(page) == ["Charge left", "Voltage per cell", "Minutes left"]
    assert "cannot tell" in page.inner_text("#not-to-fly") and "Log the current" in page.inner_text("#to-fix")


def test_a_pack_in_service_shows_its_health_its_power_and_its_time_to_full(cli, opened):
    for number in range(3):
        write_log(cycled(seed=number).log, f"bank/day{number}.csv")
    cli("score", "lipo", "bank", *PACK, "--fixed-pack", "--remember", "--out", "out")
    page = opened("out/report.html", "#flight=day2")
    assert {"Minutes to full", "Power available", "Capacity"} <= set(titles(page))
    drawn = lines(page)
    assert drawn["learned"][-1] == pytest.approx(100 * WORN_SOH, abs=3)
    assert drawn["to full"][0] is None and any(drawn["to full"])

    page = opened("out/report.html", "#pack=bank")
    shown = re.search(r"Holds, of its rating\s+(\d+) %", page.inner_text("#detail"))
    assert int(shown[1]) == pytest.approx(100 * WORN_SOH, abs=3) and "Capacity" in titles(page)


def test_with_a_thousand_flights_the_page_stays_small(opened, model, flight):
    found = assess(model, flight[0], ScoreOptions())
    row = {
        "status": "ok",
        "pack": "",
        **found.summary(),
        "findings": findings_of(found),
        "warning_codes": [finding.code for finding in found.findings],
        "series": flight_series(found),
    }
    unknown = row | {"log": "vague", "end_soc": 0.0, "end_soc_std": 0.39, "risk": 9, "findings": []}
    rows = [unknown, *(row | {"log": f"f{n}"} for n in range(999))]
    write_report(Path("report.html"), {"model": "m", "reserve": 0.2, "landing_s": 60}, [], rows)
    page = opened("report.html")
    assert Path("report.html").stat().st_size < 12e6 and page.locator("tbody tr").count() == 100
    assert "unknown" in page.inner_text("tbody tr") and "cannot tell how much" in page.inner_text("#came-close")
    page.get_by_role("button", name="Show 900 more").click()
    assert page.locator("tbody tr").count() == 1000


@needs_real_files
def test_real_logs_say_what_to_fix_and_repeat_no_sentence(cli, opened):
    cli("score", "auto", REAL_FILES / "logs/ardupilot", REAL_FILES / "logs/px4", "--out", "out", "--jobs", 1)
    page = opened("out/report.html")
    assert "Set BATT_CAPACITY" in page.inner_text("#to-fix") and "--capacity-ah" in page.inner_text("#advice")
    long_lines = [it for it in page.inner_text("#overview").splitlines() if len(it) > 60]
    assert len(long_lines) == len(set(long_lines))


def test_a_report_of_the_first_release_is_replaced(cli, opened):
    shutil.copytree(FIXTURES / "outputs_v1", "old")
    assert cli("score", "lipo", "old/logs", *PACK, "--out", "old/scores")[0] == 0
    assert "Charge left" in titles(opened("old/scores/report.html"))

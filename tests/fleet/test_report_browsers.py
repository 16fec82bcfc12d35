"""The report as an operator uses it, in Chromium and in Firefox, on a laptop and on a phone."""

import pytest

from cellgauge import simulate_flight
from cellgauge.cli.main import main
from tests.browsers import LAPTOP, PHONE, chromium_tab, element, firefox_tab
from tests.support import collapse, needs_chromium, needs_firefox, write_log

WEAK_PACKS = [f"pack10{number}" for number in range(6)]  # These are more than any other answer shows unfolded.
# The sound pack's flights are in time order, which is neither the order of their risks nor that of their names.
SOUND_FLIGHTS = {
    "pack200_survey_20241101-0900": 0.5,
    "pack200_bridge_20241102-0900": 0.12,
    "pack200_mast_20241103-0900": 0.6,
}
WEAK_FLIGHTS = [f"{pack}_survey_2024111{number}-1214" for number, pack in enumerate(WEAK_PACKS)]
NAMES = "#flights td.name a"
SHOWN_RANGE = "document.querySelector('.chart').layout.xaxis.range.map(secondsOf)"


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    root = tmp_path_factory.mktemp("fleet")
    for seed, (pack, name) in enumerate(zip(WEAK_PACKS, WEAK_FLIGHTS, strict=True)):
        write_log(collapse(0.55, seed=seed), root / f"logs/{pack}/{name}.csv")
    for seed, (name, final_soc) in enumerate(SOUND_FLIGHTS.items()):
        write_log(simulate_flight(rate_hz=2, final_soc=final_soc, seed=seed).log, root / f"logs/pack200/{name}.csv")
    flags = ["--cells", "4", "--capacity-ah", "2.2", "--jobs", "1", "--remember", "--quiet"]
    main(["score", "lipo", str(root / "logs"), *flags, "--out", str(root / "out")])
    return root / "out/report.html"


@pytest.fixture(
    scope="module",
    params=[
        pytest.param((name, screen), id=f"{name}-{size}", marks=needs)
        for name, needs in (("chromium", needs_chromium), ("firefox", needs_firefox))
        for size, screen in (("laptop", LAPTOP), ("phone", PHONE))
    ],
)
def browser_tab(request, tmp_path_factory):
    name, screen = request.param
    with chromium_tab(screen) if name == "chromium" else firefox_tab(screen, tmp_path_factory.mktemp(name)) as tab:
        yield tab


@pytest.fixture
def tab(browser_tab, report):
    """The report's first screen. The test fails if the page has an error."""
    browser_tab.errors.clear()
    browser_tab.open(report)
    yield browser_tab
    assert not browser_tab.errors


def test_the_first_screen_counts_and_names_every_pack_that_must_not_fly(tab):
    assert tab.texts("#not-to-fly .roll") == [f"6 packs must not fly: {', '.join(WEAK_PACKS)}"]
    assert all(box["top"] > 0 and box["bottom"] < tab.screen.height for box in tab.boxes("#not-to-fly .roll a"))
    assert tab.texts("#not-to-fly li a") == WEAK_PACKS
    assert not tab.texts("#not-to-fly button")


def test_no_text_is_cut_off_and_no_name_is_broken(tab):
    is_cut_off = "(it) => it.scrollHeight > it.clientHeight + 1"
    assert not tab.evaluate(f"[...document.querySelectorAll('.answers .why')].some({is_cut_off})")
    assert tab.evaluate("document.documentElement.scrollWidth") <= tab.screen.width
    one_line_px = 25
    assert max(box["height"] for box in tab.boxes("#overview a.name")) < one_line_px


def test_flights_are_sorted_by_date_and_put_back_in_order_of_risk(tab):
    by_risk = tab.texts(NAMES)
    assert sorted(by_risk[:6]) == WEAK_FLIGHTS
    assert by_risk[6] == "pack200_bridge_20241102-0900"
    oldest_first = [*SOUND_FLIGHTS, *WEAK_FLIGHTS]
    tab.press("#flights button", "Date")
    assert tab.texts(NAMES) == oldest_first
    tab.press("#flights button", "Newest first")
    assert tab.texts(NAMES) == oldest_first[::-1]
    tab.press("#flights button", "Closest calls first")
    assert tab.texts(NAMES) == by_risk
    assert tab.texts("#flights [aria-pressed=true], #flights [aria-sort]") == ["Closest calls first"]


def test_a_search_without_a_match_says_so(tab):
    tab.press("#flights input")
    tab.type("mast")
    assert tab.texts(NAMES) == ["pack200_mast_20241103-0900"]
    tab.type("x")
    assert tab.texts("#flights [role=status]") == ["No flight matches “mastx”."]


def test_back_restores_the_order_the_scroll_position_and_the_focus_of_each_page(tab):
    tab.press("#flights button", "Newest first")
    order = tab.texts(NAMES)
    overview_px = tab.press("#flights a", "pack200")
    assert tab.evaluate("scrollY") == 0
    pack_px = tab.press("#logbook a", "pack200_survey_20241101-0900")
    assert tab.texts("#detail h1") == ["pack200_survey_20241101-0900"]
    assert min(overview_px, pack_px) > 100

    tab.back()
    assert tab.evaluate("scrollY") == pytest.approx(pack_px, abs=1)
    assert tab.focused_text() == "pack200_survey_20241101-0900"
    tab.back()
    assert tab.evaluate("scrollY") == pytest.approx(overview_px, abs=1)
    assert tab.focused_text() == "pack200"
    assert tab.texts(NAMES) == order

    tab.type(["Enter"])
    assert tab.texts("#detail h1") == ["Pack pack200"]
    tab.press("nav a", "‹ Fleet report")
    assert tab.evaluate("scrollY") == pytest.approx(overview_px, abs=1)


def test_back_from_a_jump_within_the_overview_returns_to_its_top(tab):
    tab.press("#scope a", "9 flights")
    assert tab.evaluate("scrollY") > 100
    tab.back()
    assert (tab.evaluate("scrollY"), tab.focused_text()) == (0, "9 flights")


def test_next_leafs_through_one_packs_flights_in_time_order(tab, report):
    first, *later = SOUND_FLIGHTS
    tab.open(report, f"#flight={first}")
    assert tab.texts("nav a[rel]") == ["Next flight"]
    tab.press("nav a", "Next flight")
    assert tab.texts("#detail h1") == [later[0]]
    tab.type(["Enter"])
    assert tab.texts("#detail h1") == [later[1]]
    assert tab.texts("nav a[rel]") == ["Previous flight"]


def test_a_tap_or_a_click_on_a_chart_keeps_the_zoom(tab, report):
    tab.open(report, f"#flight={WEAK_FLIGHTS[0]}")
    whole_s = tab.evaluate(SHOWN_RANGE)
    tab.press(".zoom button", "+")
    zoomed_s = tab.evaluate(SHOWN_RANGE)
    assert zoomed_s == pytest.approx([whole_s[1] / 4, 3 * whole_s[1] / 4], abs=0.1)
    tab.press(".nsewdrag[data-subplot=xy]")
    tab.wait_until(f"{element('.hoverlayer')}.textContent.includes('gauge')")
    assert tab.evaluate(SHOWN_RANGE) == zoomed_s

    # Each panel has the time under it, and all follow the zoom.
    labels = tab.evaluate(
        "[...document.querySelectorAll('.xaxislayer-above')].map((it) => it.textContent).filter(Boolean)"
    )
    assert len(labels) == len(tab.texts(".annotation-text"))
    assert len(set(labels)) == 1

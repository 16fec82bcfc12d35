import html
import json
import os
import re
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np

from cellgauge import Pack, simulate_flight
from cellgauge.analysis.assess import ScoreOptions, assess
from cellgauge.serving.report import flight_charts, write_report
from tests.support import FIXTURES, collapse, needs_chromium, write_log

pytestmark = needs_chromium
HOSTILE = "<img src=x onerror=document.title=1>&\"'"
HELPERS = """
const all = (selector) => [...document.querySelectorAll(selector)];
const texts = (selector) => all(selector).map((it) => it.textContent);
const names = () => texts("#flights tbody tr:not([hidden]) td:first-child");
"""


def in_browser(report, script):
    """What `script` returns after the page has loaded."""
    probe = f"<script>{HELPERS}document.body.dataset.result = JSON.stringify((() => {{{script}}})());</script></body>"
    Path("probe.html").write_text(Path(report).read_text().replace("</body>", probe))
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += [
        "--disable-component-update",
        "--disable-sync",
        "--user-data-dir=profile",
        *["--no-sandbox"] * (os.geteuid() == 0),
    ]
    page = subprocess.run(
        ["chromium", *flags, "--dump-dom", Path("probe.html").absolute().as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
    ).stdout
    return json.loads(html.unescape(re.search(r'<body data-result="([^"]*)"', page)[1]))


def test_risky_flights_come_first_and_the_page_responds(cli):
    for name, final_soc in (("a_safe", 0.6), ("b_deep", 0.07), (HOSTILE, 0.4)):
        log = simulate_flight(Pack(), rate_hz=5, final_soc=final_soc).log
        write_log(replace(log, autopilot_soc=np.linspace(1, final_soc, len(log))), f"logs/{name}.csv")
    Path("logs/broken.csv").write_text("</script><b>,b\n1,2\n")
    cli("score", FIXTURES / "v1/anfis", "logs", "--out", "out", "--jobs", 1)
    seen = in_browser(
        "out/report.html",
        """const seen = {order: names(), findings: texts("#flights li"), charts: texts("#flights figcaption")};
        seen.paths = all("path").map((it) => it.getAttribute("d")).join();
        all("#flights th")[5].click(); seen.byEnd = names();
        all("#flights tbody tr")[1].click(); seen.picked = texts("#flights h3")[0];
        all("#flights tbody tr")[3].click(); seen.failure = texts("#flights li")[0];
        const filter = all("#filter")[0]; filter.value = "SAFE"; filter.dispatchEvent(new Event("input"));
        seen.filtered = names();
        return {...seen, injected: all("img, b").length, fetched: performance.getEntriesByType("resource").length};""",
    )
    assert seen["order"] == seen["byEnd"] == ["b_deep", HOSTILE, "a_safe", "broken"]
    assert (
        "below the reserve" in seen["findings"][0]
        and seen["picked"].startswith(HOSTILE)
        and "</script><b>" in seen["failure"]
    )
    expected = ["Voltage", "Minutes", "Charge", "Current", "Impedance", "Coherence"]
    assert [re.match(r"\w+", title)[0] for title in seen["charts"]] == expected and "autopilot" in seen["charts"][2]
    assert "NaN" not in seen["paths"] and (seen["filtered"], seen["injected"], seen["fetched"]) == (["a_safe"], 0, 0)


def test_with_a_thousand_flights_only_one_is_drawn(model, flight):
    result = assess(model, flight[0], ScoreOptions())
    row = {"status": "ok", "pack": "", **result.summary(), "charts": flight_charts(result)}
    write_report(
        Path("report.html"),
        {"model": "m", "reserve": 0.2, "landing_s": 60},
        [],
        (row | {"log": f"f{n}"} for n in range(1000)),
    )
    assert in_browser("report.html", 'return [names().length, all("svg").length];') == [1000, 6]
    assert Path("report.html").stat().st_size < 12e6


def test_it_opens_on_the_packs_and_shows_each_alarm(cli):
    for number in range(3):
        write_log(collapse(0.68, seed=number), f"logs/{HOSTILE}/weak{number}.csv")
        write_log(simulate_flight(rate_hz=2, final_soc=0.4, seed=number).log, f"logs/good/good{number}.csv")
    cli("score", FIXTURES / "v1/anfis", "logs", "--remember", "--out", "out", "--jobs", 1)
    seen = in_browser(
        "out/report.html",
        """const seen = {first: texts("h2")[0]};
        seen.packs = all("#packs tbody tr").map((it) => [...it.cells].map((td) => td.textContent));
        seen.trends = texts("#packs figcaption"); seen.flight = texts("#flights figcaption")[0];
        seen.cutOff = all("td").filter((it) => it.scrollWidth > it.clientWidth + 1).length;
        seen.paths = all("path").map((it) => it.getAttribute("d")).join();
        all("#packs tbody tr")[1].click();
        return {...seen, own: names().sort(), calm: texts("#flights figcaption")[0], injected: all("img").length};""",
    )
    weak, good = seen["packs"]
    assert (
        seen["first"] == "Packs"
        and weak[:4] == [HOSTILE, "retire", "3", "3"]
        and good[:4] == ["good", "sound", "3", "0"]
    )
    assert "ran out after" in weak[-1] and "ran out" in seen["trends"][0] and seen["trends"][1].startswith("Resistance")
    assert "alarm" in seen["flight"] and "alarm" not in seen["calm"] and seen["own"] == ["good0", "good1", "good2"]
    assert (seen["cutOff"], seen["injected"]) == (0, 0) and "NaN" not in seen["paths"]

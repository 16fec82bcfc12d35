import html
import json
import os
import re
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np

from cellgauge import Pack, simulate_flight
from cellgauge.serving.assess import ScoreOptions, assess
from cellgauge.serving.report import flight_charts, write_report
from tests.support import FIXTURES, needs_chromium, write_log

pytestmark = needs_chromium
HOSTILE = "<img src=x onerror=document.title=1>&\"'"
HELPERS = """
const all = (selector) => [...document.querySelectorAll(selector)];
const texts = (selector) => all(selector).map((it) => it.textContent);
const names = () => texts("tbody tr:not([hidden]) td:first-child");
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
        """const seen = {order: names(), findings: texts("#flight li"), charts: texts("figcaption")};
        seen.paths = all("path").map((it) => it.getAttribute("d")).join();
        all("th")[5].click(); seen.byEnd = names();
        all("tbody tr")[1].click(); seen.picked = texts("h2")[0];
        all("tbody tr")[3].click(); seen.failure = texts("#flight li")[0];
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
    expected = ["Charge", "Minutes", "Voltage", "Current", "Impedance", "Coherence", "Health"]
    assert [re.match(r"\w+", title)[0] for title in seen["charts"]] == expected and "autopilot" in seen["charts"][0]
    assert "NaN" not in seen["paths"] and (seen["filtered"], seen["injected"], seen["fetched"]) == (["a_safe"], 0, 0)


def test_with_a_thousand_flights_only_one_is_drawn(model, flight):
    result = assess(model, flight[0], ScoreOptions())
    row = {"status": "ok", "pack": "", **result.summary(), "charts": flight_charts(result)}
    write_report(Path("report.html"), {"model": "m", "reserve": 0.2}, (row | {"log": f"f{n}"} for n in range(1000)))
    assert in_browser("report.html", 'return [names().length, all("svg").length];') == [1000, 6]
    assert Path("report.html").stat().st_size < 12e6

"""Programs and stored files know a finding by its code."""

import importlib
import json
import pkgutil
import re
from collections import Counter
from pathlib import Path

import pandas as pd

from cellgauge import findings
from cellgauge.findings.base import Finding
from cellgauge.fleet.logbook.legacy_wording import with_coded_reasons
from tests.support import collapse, write_log


def kinds_of_finding():
    """Return every class of finding that can be created and has a code of its own."""
    modules = [
        importlib.import_module(f"{findings.__name__}.{it.name}") for it in pkgutil.iter_modules(findings.__path__)
    ]
    classes = {value for module in modules for value in vars(module).values() if isinstance(value, type)}
    leaves = {kind for kind in classes if issubclass(kind, Finding) and not kind.__subclasses__()}
    coded = {kind for kind in classes if issubclass(kind, Finding) and "code" in vars(kind)}
    return [kind for kind in leaves | coded if not isinstance(kind.code, property)]


def test_every_kind_of_finding_has_a_code_of_its_own():
    codes = Counter(kind.code for kind in kinds_of_finding())
    assert len(codes) > 50
    assert [code for code, count in codes.items() if count > 1] == []
    assert [code for code in codes if not re.fullmatch(r"[a-z][a-z0-9]*(_[a-z0-9]+)*", code)] == []


def test_the_summary_and_the_records_carry_the_codes_also_when_a_result_is_reused(cli):
    write_log(collapse(0.6), "logs/weak.csv")
    command = ("score", "lipo", "logs", "--cells", 4, "--out", "out")
    cli(*command)
    first = {name: Path("out", name).read_bytes() for name in ("summary.csv", "report.html")}
    assert {"ran_out", "capacity_guessed"} <= set(pd.read_csv("out/summary.csv").codes[0].split())
    (row,) = json.loads(Path("out/.cellgauge/weak.json").read_text())["rows"]
    assert row["risks"][0]["code"] == "ran_out"
    assert "1 file was up to date" in cli(*command)[1]
    assert first == {name: Path("out", name).read_bytes() for name in first}


def test_a_verdict_that_was_stored_in_words_alone_gets_its_codes():
    reasons = [
        "its flights look like those of several packs; sort them, or see --packs",
        "ran out after 1.2, then 1.1 of its 2.2 Ah",
        "holds 55% of its rating",
        "its resistance has risen 2.1 times",
    ]
    coded = with_coded_reasons({"reasons": "; ".join(reasons)})["findings"]
    assert [finding["text"] for finding in coded] == reasons
    assert [finding["code"] for finding in coded] == [
        "flights_mixed",
        "ran_out_early",
        "capacity_faded",
        "resistance_risen",
    ]
    assert with_coded_reasons({"reasons": ""})["findings"] == []

"""Every example in the docs runs, a page at a time, in a folder laid out like the repository."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.builds import share_kernels
from tests.support import ROOT, needs_arm

BLOCK = re.compile(r"(<!-- not run[^\n]*\n)?```(sh|python)\n(.*?)```", re.DOTALL)
# The commands stand as they are written, but for the effort of training.
BRIEF_TRAINING = """cellgauge() {
    if [ "$1" = train ]; then command cellgauge "$@" --rows 4000 --tuning-rounds 2; else command cellgauge "$@"; fi
}
"""
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return [(kind, code) for excused, kind, code in BLOCK.findall(page.read_text()) if not excused]


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.stem, marks=[needs_arm] * (page.stem == "firmware"))
        for page in PAGES
        if examples(page)
    ],
)
def test_the_examples_run(page):
    for folder in ("data", "examples", "cellgauge"):
        Path(folder).symlink_to(ROOT / folder)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for kind, code in examples(page):
        command = ["bash", "-euc", BRIEF_TRAINING + code] if kind == "sh" else [sys.executable, "-c", code]
        done = subprocess.run(
            command, env=environment, capture_output=True, text=True, stdin=subprocess.DEVNULL, timeout=600
        )
        assert done.returncode == 0, f"{code}\n{done.stderr}"
        share_kernels()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings], anchor

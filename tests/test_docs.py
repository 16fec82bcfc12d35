"""Every example in the docs runs, a page at a time, in a folder laid out like the repository."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest

from tests.support import ROOT, needs_arm

BLOCK = re.compile(r"(<!-- not run[^\n]*\n)?```(sh|python)\n(.*?)```", re.DOTALL)
# A line that matches this is a single command, with nothing for a shell to expand, chain or redirect.
PLAIN_COMMAND = re.compile(r"cellgauge [\w ./:,=@+-]*(#.*)?")
BRIEF_TRAINING = ["--rows", "4000", "--tuning-rounds", "2"]  # Otherwise, the commands run as they are written.
# Starting Python and importing the libraries takes longer than most examples do. So only this page's commands all go
# through a shell to the installed program, and the others run in the test's own process.
PAGE_RUN_BY_SHELL = "untrained"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return [(kind, code) for excused, kind, code in BLOCK.findall(page.read_text()) if not excused]


def run_in_shell(code):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        ["bash", "-euc", code], env=environment, capture_output=True, text=True, stdin=subprocess.DEVNULL, timeout=600
    )
    assert done.returncode == 0, f"{code}\n{done.stderr}"


def run_commands(cli, code):
    """Run a block one line at a time. A line that is not a plain `cellgauge` command gets a shell of its own."""
    for line in code.replace("\\\n", " ").splitlines():
        if PLAIN_COMMAND.fullmatch(line):
            words = shlex.split(line, comments=True)[1:]
            status, _, messages = cli(*words, *(BRIEF_TRAINING if words[0] == "train" else ()))
            assert status == 0, f"{line}\n{messages}"
        else:
            run_in_shell(line)


def run_python(code, page):
    """Run a block with no names defined, and then undo its changes to the environment and to MLflow's settings."""
    with mock.patch.dict(os.environ):
        try:
            exec(compile(code, f"<example in {page.name}>", "exec"), {"__name__": "__main__"})
        finally:
            if "mlflow" in sys.modules:
                sys.modules["mlflow"].set_tracking_uri(None)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.stem, marks=[needs_arm] * (page.stem == "firmware"))
        for page in PAGES
        if examples(page)
    ],
)
def test_the_examples_run(cli, page, request):
    if any(" train " in code for _, code in examples(page)):
        request.getfixturevalue("tracking_database")
    if any("datasets" in code for _, code in examples(page)):
        request.getfixturevalue("simulated_lg")
    for folder in ("data", "examples", "cellgauge"):
        Path(folder).symlink_to(ROOT / folder)
    for kind, code in examples(page):
        if kind == "python":
            run_python(code, page)
        elif page.stem == PAGE_RUN_BY_SHELL:
            run_in_shell(code)
        else:
            run_commands(cli, code)


def test_some_example_runs_the_installed_program():
    assert any(kind == "sh" and "cellgauge " in code for kind, code in examples(ROOT / f"docs/{PAGE_RUN_BY_SHELL}.md"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings], anchor

"""Many tests need the same header or the same kernels, and compiling those is most of their time."""

import hashlib
import os
import shutil
from pathlib import Path

from tests.support import ROOT


def building_once(run_tool, cache):
    """`run_tool`, but a program that this command has built from these very sources is taken from `cache`."""

    def run(command, folder):
        if "-o" not in command or not shutil.which(command[0]):
            return run_tool(command, folder)
        named = (folder / it for it in command[: command.index("-o")] if it.endswith((".c", ".o")))
        sources = sorted({*folder.glob("*.[ch]"), *folder.glob("*.ld"), *named})
        inputs = [command, *((it.name, it.read_bytes()) for it in sources)]
        kept, built = (
            cache / hashlib.sha256(repr(inputs).encode()).hexdigest(),
            folder / command[command.index("-o") + 1],
        )
        if kept.exists():
            shutil.copy(kept, built)
        else:
            run_tool(command, folder)
            os.replace(shutil.copy(built, kept.with_suffix(f".{os.getpid()}")), kept)
        return ""

    return run


def share_kernels():
    """Gives the compiled kernels to the package's copy in each MLflow model under this folder."""
    for package in Path("mlruns").glob("**/code/cellgauge"):
        for cached in (ROOT / "cellgauge").rglob("*.nb[ic]"):
            (folder := package / cached.parent.relative_to(ROOT / "cellgauge")).mkdir(exist_ok=True)
            shutil.copy(cached, folder)

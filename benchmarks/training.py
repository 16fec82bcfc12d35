"""Training with the default settings on the largest suite, beside the first release. Needs the git history."""

import os
import subprocess
import sys
import tempfile

from common import BENCH, ROOT, Verdict, best_time_s

FIRST_RELEASE = "f184d7e"
PACK = ("--capacity-ah", "2.9", "--cells", "1", "--chemistry", "nmc", "--initial-soc", "1", "--no-tracking")
BRIEF = ("--rows", "1000", "--epochs", "1", "--tuning-rounds", "1")


def training_s(source: str) -> float:
    """After a brief run, which compiles."""
    logs = sorted(map(str, (BENCH / "data/panasonic/train").iterdir()))
    with tempfile.TemporaryDirectory() as folder:

        def train(*words: str) -> None:
            command = [sys.executable, "-m", "cellgauge", "train", *words, *PACK, "--out", "model"]
            subprocess.run(
                command, cwd=folder, env=os.environ | {"PYTHONPATH": source}, capture_output=True, check=True
            )

        train(*logs[:2], *BRIEF)
        return best_time_s(lambda: train(*logs), 1)


if __name__ == "__main__":
    result = Verdict()
    with tempfile.TemporaryDirectory() as first:
        subprocess.run(
            ["tar", "-xC", first],
            input=subprocess.check_output(["git", "archive", FIRST_RELEASE], cwd=ROOT),
            check=True,
        )
        before_s, now_s = training_s(first), training_s(str(ROOT))
    result.show("training on panasonic: the first release, s", before_s)
    result.show("training on panasonic: s", now_s)
    result.show("training on panasonic: times as long", now_s / before_s, most=1)
    result.exit()

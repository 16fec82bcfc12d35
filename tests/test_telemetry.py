"""The libraries under the product keep no device id, and send nothing."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import FIXTURES, ROOT

# Any use of the network ends the program before it happens.
OFFLINE = """
import os, sys
sys.addaudithook(lambda event, _: event in ("socket.connect", "socket.getaddrinfo") and os._exit(99))
"""
PROGRAMS = {
    "score": "from cellgauge.cli.main import main; assert main(['score', MODEL, LOG, '--out', 'out']) == 0",
    "export": "import cellgauge.export.onnx, onnxruntime",
    "serve": "import cellgauge.serving.pyfunc",
    "track": """
from cellgauge.jobs.console import Console
from cellgauge.jobs.tracking import Record, Tracking, log_run
assert log_run(Record(name="run"), Tracking(), Console())
""",
}


@pytest.mark.parametrize("name", PROGRAMS)
def test_no_device_id_is_written_and_no_connection_is_made(name):
    """The environment is bare, since MLflow stays quiet by itself where it finds CI or pytest."""
    (home := Path("home").absolute()).mkdir()
    environment = {"HOME": str(home), "PATH": os.environ["PATH"], "PYTHONPATH": str(ROOT)}
    paths = f"MODEL, LOG = {str(FIXTURES / 'v1/anfis')!r}, {str(ROOT / 'data/flight01.csv')!r}\n"
    subprocess.run([sys.executable, "-c", OFFLINE + paths + PROGRAMS[name]], env=environment, check=True)
    written = [str(path.relative_to(home)) for path in home.rglob("*") if path.is_file()]
    assert not [path for path in written if "onnx" in path.lower() or "telemetry" in path]

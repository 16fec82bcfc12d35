"""Checks that `evaluate` remembers a pack as `score --remember` does."""

from dataclasses import replace

import numpy as np
import pytest

import cellgauge
from cellgauge.jobs.pack_replay import PackReplay
from tests.support import collapse, write_log

MODEL = cellgauge.chemistry_model("lipo", cells=4, capacity_ah=2.2)


def in_pieces(log, count):
    """Return the files of a logger that restarts its clock with each of them."""
    pieces = (log.select(samples) for samples in np.array_split(np.arange(len(log)), count))
    return [replace(piece, time_s=piece.time_s - piece.time_s[0]) for piece in pieces]


@pytest.mark.parametrize("is_from_files", [True, False])
@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_discharge_in_several_logs_teaches_what_it_teaches_the_logbook(cli, count, is_from_files):
    logs = [collapse(0.8, seed=0), *in_pieces(collapse(0.75, seed=1), count)]
    paths = [write_log(log, f"pack/log{number}.csv") for number, log in enumerate(logs)]
    cli("score", "lipo", "pack", "--cells", 4, "--capacity-ah", 2.2, "--remember", "--no-report", "--out", "out")
    expected = cellgauge.load_memory("out/packs/pack.json")

    replay = PackReplay(1)
    for log in map(cellgauge.read_log, paths) if is_from_files else logs:
        replay.replay(log, [MODEL], MODEL)
    next_flight = collapse(0.75, seed=2)
    (trace,) = replay.replay(next_flight, [MODEL], MODEL)
    assert (expected.flights, trace.memory.flights) == (2, 3)
    assert trace.memory.usable_ah == pytest.approx(
        cellgauge.score(MODEL, next_flight, memory=expected).memory.usable_ah, rel=1e-3
    )

"""Short flights of one pack, and what a logbook says of them."""

import csv
import json
from dataclasses import replace
from functools import cache
from pathlib import Path

from cellgauge import Pack, load_memory, simulate_flight
from cellgauge.cli.main import main
from tests.support import collapse, frame

RATED = ("lipo", "--capacity-ah", "2.2")


@cache
def flown(share, seed):
    """Return a flight to the cut-off of a pack whose weakest cell holds `share`, or a sound flight if that is falsy."""
    if share:
        return collapse(share, seed=seed, hover_c=7)
    return simulate_flight(Pack(diffusion_s=20), rate_hz=2, hover_c=7, final_soc=0.12, seed=seed).log


def write_dead(path, seed=9):
    """Write a flight whose second cell has a tenth of its voltage."""
    log = flown(None, seed)
    cells_v = log.voltage_v[:, None] / 4 * [1, 0.1, 1, 1]
    columns = {f"cell{cell + 1}_v": cells_v[:, cell] for cell in range(4)}
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    frame(replace(log, voltage_v=cells_v.sum(axis=1))).assign(**columns).to_csv(path, index=False)
    return path


def remember(*logs, out="out", flags=RATED):
    """Score the logs with `--remember`, and return the exit status."""
    words = ["score", flags[0], *logs, *flags[1:], "--remember", "--no-report", "--jobs", 1, "--out", out]
    return main(list(map(str, words)))


def packs(out="out"):
    """Return each pack's verdict, flights and cut-offs."""
    with Path(out, "packs/summary.csv").open(encoding="utf-8-sig", newline="") as file:
        return {row["pack"]: (row["verdict"], int(row["flights"]), int(row["cutoffs"])) for row in csv.DictReader(file)}


def memories(out="out"):
    """Return each pack's saved memory, by the pack's name."""
    return {path.stem: load_memory(path) for path in Path(out, "packs").glob("[!.]*.json")}


def listed(cli, pack, out="out"):
    """Return the logs of each of a pack's flights, in time order."""
    printed = cli("logbook", out, pack, "--json")[1]
    return [flight["logs"] for flight in json.loads(printed.splitlines()[-1])["flights"]]

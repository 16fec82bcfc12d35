"""Turns the parsed flags that several commands share into the option objects that the jobs take.

Most of those classes are imported inside the functions, so that a command loads only what it uses.
"""

from argparse import Namespace
from typing import TYPE_CHECKING

from cellgauge.data.log import Log
from cellgauge.data.options import ReadOptions
from cellgauge.data.read import read_logs
from cellgauge.errors import CellgaugeError

if TYPE_CHECKING:
    from cellgauge.analysis.assess import ScoreOptions
    from cellgauge.analysis.identify import PackOptions
    from cellgauge.jobs.tracking import Tracking


def read_options(options: Namespace, source: object = None) -> ReadOptions:
    """Return how files are to be read. Without `--capacity-ah`, the capacity of a trained `source` is used."""
    given = vars(options)  # The commands that read sweeps lack most of these flags.
    return ReadOptions(
        columns=dict(given.get("column") or ()),
        units=dict(given.get("unit") or ()),
        scales=dict(given.get("scale") or ()),
        positive=given.get("positive"),
        date_order=given.get("date_order"),
        rate_hz=given.get("log_rate_hz"),
        decimal=options.decimal,
        encoding=options.encoding,
        monitors=given.get("monitors"),
        capacity_ah=given.get("capacity_ah") or getattr(source, "capacity_ah", None),
    )


def longest_log(options: Namespace) -> Log:
    """Read the file of a command that takes one log. If the file holds several logs, return the longest."""
    return max(read_logs(options.log, read_options(options)), key=lambda log: log.duration_s)


def pack_options(options: Namespace) -> "PackOptions":
    """Return what the user has stated about the pack."""
    from cellgauge.analysis.identify import PackOptions

    cutoff_v = getattr(options, "cutoff_v", None)  # `health` has no such flag.
    return PackOptions(cells=options.cells, capacity_ah=options.capacity_ah, soh=options.soh, cutoff_v=cutoff_v)


def score_options(options: Namespace) -> "ScoreOptions":
    """Return what the user has stated about the pack, the reserve and the landing."""
    from cellgauge.analysis.assess import ScoreOptions

    return ScoreOptions(
        pack=pack_options(options),
        reserve=options.reserve,
        speed_mps=options.speed_mps,
        landing_s=options.landing_s,
        landing_a=options.landing_a,
        fixed_pack=options.fixed_pack,
    )


def tracking_options(options: Namespace) -> "Tracking | None":
    """Return how the run is recorded in MLflow, or None if it is not."""
    from cellgauge.jobs.tracking import Tracking

    register = getattr(options, "register", None)  # Only the commands that train have this flag.
    if not options.no_tracking:
        return Tracking(experiment=options.experiment, register=register)
    if register:
        raise CellgaugeError("--register needs tracking. Leave out --no-tracking.")
    return None

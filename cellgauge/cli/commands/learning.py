"""Declares the commands that train, evaluate and promote models."""

from pathlib import Path

from cellgauge.cli import flags, values
from cellgauge.cli.declarations import Argument, Section
from cellgauge.cli.flags import working_command

_TRAIN = working_command(
    "train",
    "learning.train",
    "train a model on logs, and record the run in MLflow",
    flags.LOGS,
    Argument("--capacity-ah", type=values.capacity_ah, required=True, metavar="Q", help="rated capacity"),
    Argument("--cells", type=values.cells, required=True, metavar="N", help="cells in series"),
    Argument("--chemistry", required=True, help=flags.CHEMISTRY_CHOICES),
    Argument(
        "--model",
        type=values.estimator,
        help="auto (the default), poly, anfis, or a scikit-learn regressor by its name, such as Ridge, or in JSON",
    ),
    Argument("--ocv-log", type=Path, metavar="LOG", help="a slow discharge from full, such as C/20"),
    Argument(
        "--ocv-v", type=values.positives, metavar="V,...", help="the curve that a run's settings keep of that log"
    ),
    *flags.output("MODEL"),
    flags.CUTOFF,
    flags.LANDING_TIME,
    flags.FAILSAFE,
    flags.PACK_PATTERN,
    flags.LABELS,
    Section(
        "the estimator",
        Argument("--rules", type=values.count, metavar="N", help="of the ANFIS (default 16)"),
        Argument("--epochs", type=values.whole, metavar="N", help="of the ANFIS (default 8)"),
        Argument("--degree", type=values.count, metavar="N", help="of the polynomial (default 3)"),
        Argument("--folds", type=values.count, metavar="N", help="default 4; with up to 8 logs, one for each pack"),
        Argument("--rows", type=values.count, metavar="N", help="training rows drawn from all logs (default 48000)"),
        Argument("--tuning-rounds", type=values.whole, metavar="N", help="of the filter's noise (default 30)"),
        Argument("--without", type=values.names, metavar="PARTS", help="leave out impedance, phasors or learned"),
        Argument("--seed", type=values.whole, metavar="N"),
    ),
    Section(
        "features (by default suited to the logs' rate)",
        Argument("--rate-hz", type=values.positive, metavar="HZ", help="of the logs that the model is meant for"),
        Argument("--block-s", type=values.positive, metavar="S", help="length of a spectral block"),
        Argument(
            "--settle-s", type=values.positive, metavar="S", help="time in which the spectra absorb 80 %% of a step"
        ),
        Argument("--bins-hz", type=values.frequencies, metavar="F,F,F", help="the three impedance bins"),
        Argument("--coherence-gate", type=values.fraction, metavar="C", help="default 0.99 from 200 Hz, else 0.5"),
        Argument("--phasor-hz", type=values.positive, metavar="HZ", help="default: the load's dominant frequency"),
    ),
    flags.TRACKING_WITH_REGISTRY,
    flags.READING_LOGS,
)

# These say how a model is measured, whether alone or against another.
_MEASURING = (
    *flags.output("DIR", required=False),
    Argument("--seed", type=values.whole, default=0, metavar="N", help="draws the cold starts and sensor errors"),
    flags.CUTOFF,
    flags.LANDING_TIME,
    flags.FAILSAFE,
    flags.LANDING_CURRENT,
    flags.REMEMBER,
    flags.FIXED_PACK,
    flags.PACK_PATTERN,
    flags.LABELS,
    flags.PACK,
    flags.TRACKING,
    flags.READING_LOGS,
)

_EVALUATE = working_command(
    "evaluate",
    "evaluating.evaluate",
    "measure a model's SoC and its warnings, beside the baselines",
    flags.MODEL,
    flags.LOGS,
    Argument("--against", metavar="OTHER", help="another model or a chemistry, to compare with log by log"),
    *_MEASURING,
)

_PROMOTE = working_command(
    "promote",
    "evaluating.promote",
    "move an alias in MLflow's registry to a model, if it is better and warns no worse",
    Argument("source", metavar="MODEL_URI", help="such as models:/pack/2, models:/pack/latest or runs:/RUN_ID"),
    flags.LOGS,
    Argument("--alias", required=True, help="such as champion; NAME@ALIAS registers an unregistered winner as NAME"),
    *_MEASURING,
)

COMMANDS = (_TRAIN, _EVALUATE, _PROMOTE)

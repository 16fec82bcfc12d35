"""Every command and flag."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from cellgauge import __version__
from cellgauge.cli import flags
from cellgauge.errors import MODEL_FIRST

_AddCommand = Callable[[str, str, str], argparse.ArgumentParser]
_EXAMPLES = """examples:
  cellgauge demo --out demo
  cellgauge score auto logs/
  cellgauge train logs/ --capacity-ah 5 --cells 4 --chemistry lipo --out model
  cellgauge export model --format c --out firmware

exit status: 0 done; 1 some inputs failed and the others were written; 2 wrong usage or no usable input"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """One line, since the usage of most commands fills the screen."""
        if message.endswith("required: COMMAND"):
            self.exit(2, self.format_help())
        if message.endswith("required: LOG") and self.get_default("takes_model"):
            message += f". {MODEL_FIRST}"
        self.exit(2, f"error: {message}. See `{self.prog} --help`.\n")


def _adder(commands: Any) -> _AddCommand:
    def add(name: str, handler: str, about: str) -> argparse.ArgumentParser:
        parser: argparse.ArgumentParser = commands.add_parser(
            name, help=about, description=about[0].upper() + about[1:] + ".", allow_abbrev=False
        )
        parser.set_defaults(handler=handler)
        parser.add_argument("--config", type=Path, metavar="FILE.toml", help="settings, named like the flags")
        parser.add_argument("--quiet", action="store_true", help="print only warnings and errors")
        return parser

    return add


def _training(add: _AddCommand) -> None:
    train = add("train", "learning.train", "train a model on logs, and record the run in MLflow")
    flags.add_logs(train)
    train.add_argument("--capacity-ah", type=flags.capacity_ah, required=True, metavar="Q", help="rated capacity")
    train.add_argument("--cells", type=flags.cells, required=True, metavar="N", help="cells in series")
    train.add_argument("--chemistry", required=True, help=flags.CHEMISTRY_CHOICES)
    train.add_argument(
        "--model", choices=("auto", "poly", "anfis"), help="default auto: chosen by cross-validation by log"
    )
    train.add_argument("--ocv-log", type=Path, metavar="LOG", help="a slow discharge from full, such as C/20")
    flags.add_out(train, "MODEL")
    for add_flags in (flags.add_cutoff, flags.add_alarm, flags.add_anchors):
        add_flags(train)
    group = train.add_argument_group("the estimator")
    group.add_argument("--rules", type=flags.count, metavar="N", help="of the ANFIS (default 16)")
    group.add_argument("--epochs", type=flags.whole, metavar="N", help="of the ANFIS (default 8)")
    group.add_argument("--degree", type=flags.count, metavar="N", help="of the polynomial (default 3)")
    group.add_argument("--folds", type=flags.count, metavar="N", help="default 4; up to 8 logs are a fold each")
    group.add_argument(
        "--rows", type=flags.count, metavar="N", help="training rows drawn from all logs (default 48000)"
    )
    group.add_argument("--tuning-rounds", type=flags.whole, metavar="N", help="of the filter's noise (default 30)")
    group.add_argument("--without", type=flags.names, metavar="PARTS", help="leave out impedance, phasors or learned")
    group.add_argument("--seed", type=flags.whole, metavar="N")
    group = train.add_argument_group("features (by default suited to the logs' rate)")
    group.add_argument("--rate-hz", type=flags.positive, metavar="HZ", help="of the logs that the model is meant for")
    group.add_argument("--block-s", type=flags.positive, metavar="S", help="length of a spectral block")
    group.add_argument(
        "--settle-s", type=flags.positive, metavar="S", help="time in which the spectra absorb 80 %% of a step"
    )
    group.add_argument("--bins-hz", type=flags.frequencies, metavar="F,F,F", help="the three impedance bins")
    group.add_argument("--coherence-gate", type=flags.fraction, metavar="C", help="default 0.99 from 200 Hz, else 0.5")
    group.add_argument("--phasor-hz", type=flags.positive, metavar="HZ", help="default: the load's dominant frequency")
    flags.add_tracking(train, register=True)
    flags.add_reading(train)

    evaluate = add("evaluate", "learning.evaluate", "measure a model's SoC and its warnings, beside the baselines")
    flags.add_model(evaluate)
    flags.add_logs(evaluate)
    flags.add_out(evaluate, "DIR", required=False)
    evaluate.add_argument(
        "--seed", type=flags.whole, default=0, metavar="N", help="draws the cold starts and sensor errors"
    )
    for add_flags in (
        flags.add_cutoff,
        flags.add_alarm,
        flags.add_landing_current,
        flags.add_remember,
        flags.add_pack_pattern,
    ):
        add_flags(evaluate)
    for add_flags in (flags.add_anchors, flags.add_pack, flags.add_tracking, flags.add_reading):
        add_flags(evaluate)


def _serving(add: _AddCommand) -> None:
    score = add(
        "score", "scoring.score", "estimate SoC, usable charge and the safe time for each log, with a fleet report"
    )
    flags.add_model(score)
    flags.add_logs(score)
    flags.add_out(score, "DIR", default="cellgauge-report")
    score.add_argument("--format", choices=("csv", "parquet"), default="csv", help="of the scores")
    score.add_argument(
        "--health", type=Path, metavar="FILE.csv", help="from `cellgauge health`: each pack's present capacity"
    )
    score.add_argument("--no-report", action="store_true", help="write no report.html")
    score.add_argument("--jobs", type=flags.count, metavar="N", help="processes (default: all cores)")
    score.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    flags.add_remember(score)
    flags.add_alarm(score, failsafe=False)
    flags.add_landing_current(score)

    health = add("health", "scoring.health", "estimate each log's capacity and health")
    flags.add_model(health)
    flags.add_logs(health)
    flags.add_out(health, "FILE.csv")
    health.add_argument(
        "--resistance-weight",
        type=flags.fraction,
        default=0.0,
        metavar="K",
        help="of resistance in soh; Jung takes 0.5 (default 0)",
    )

    live = add(
        "live", "following.live", "follow a MAVLink stream; show its estimates, and with --advise send them back"
    )
    flags.add_model(live)
    live.add_argument("connection", metavar="CONNECTION", help="udpin:HOST:PORT, tcp:HOST:PORT or serial:DEVICE:BAUD")
    live.add_argument("--duration-s", type=flags.positive, metavar="S", help="stop after this long")
    live.add_argument("--memory", type=Path, metavar="FILE.json", help="the pack's memory: started from, and kept up")
    live.add_argument("--json", action="store_true", help="print JSON lines on a terminal too, as for a pipe")
    live.add_argument("--advise", action="store_true", help="send named values and status texts, for the pilot to see")
    live.add_argument("--component", type=flags.component, metavar="ID", help="to send them as (default 25)")
    live.add_argument("--signing-key", type=Path, metavar="FILE", help="sign what --advise sends, for a signed link")
    live.add_argument("--monitors", choices=("add", "apart"), help="of monitors that share a voltage, as for `score`")
    flags.add_alarm(live, failsafe=False)
    flags.add_landing_current(live)
    flags.add_scale(live)

    inspect = add("inspect", "scoring.inspect", "show what a log holds, and what was repaired")
    inspect.add_argument("log", type=Path, metavar="LOG")
    inspect.add_argument("--json", action="store_true", help="print one JSON object")
    inspect.add_argument("--chemistry", type=str.lower, choices=flags.CHEMISTRIES, help="helps to count the cells")
    inspect.add_argument("--cells", type=flags.cells, metavar="N", help="cells in series")
    for parser in (score, live):
        flags.add_reserve(parser)
        flags.add_cutoff(parser)
        parser.add_argument(
            "--speed-mps", type=flags.positive, metavar="V", help="for the distance, until a speed is logged"
        )
    for parser in (score, health):
        flags.add_pack_pattern(parser)
        parser.add_argument("--packs", type=Path, metavar="FILE.csv", help="a table with the columns log and pack")
    for parser in (score, health, live):
        flags.add_pack(parser)
    for parser in (score, health, inspect):
        flags.add_reading(parser)


def _logbook(add: _AddCommand) -> None:
    logbook = add(
        "logbook", "logbook.logbook", "list the packs of `score --remember` or one's flights, or correct them"
    )
    logbook.add_argument("folder", type=Path, metavar="DIR", help="the --out of `score --remember`")
    logbook.add_argument("pack", nargs="?", metavar="PACK", help="list its flights")
    logbook.add_argument("--json", action="store_true", help="print one JSON object")
    group = logbook.add_argument_group("corrections (a FLIGHT is a listed id, or a log's name)")
    group.add_argument(
        "--move", nargs="+", metavar="FLIGHT", help="to the pack of --to; also brings back a forgotten one"
    )
    group.add_argument("--to", metavar="PACK")
    group.add_argument("--forget", nargs="+", metavar="FLIGHT", help="it no longer counts, even if it is scored again")
    group.add_argument("--add-memory", type=Path, metavar="FILE", help="enter PACK's flights from a device's memory")


def _firmware(add: _AddCommand) -> None:
    export = add(
        "export",
        "firmware.export",
        "write the whole gauge as a C header, a library or a script, or the learned model as ONNX",
    )
    flags.add_model(export)
    export.add_argument(
        "--format",
        choices=("c", "onnx", "onnx-warning", "ardupilot", "arduino", "platformio", "cmake"),
        default="c",
        help="ardupilot: a script, to copy to the card; the last three write a library with an example, to DIR/NAME",
    )
    export.add_argument("--name", default="gauge", help="of the file, and the prefix of every C name")
    export.add_argument("--preflight", metavar="SWEEP_MODEL", help="add a pre-flight check that runs this model")
    flags.add_out(export, "DIR")
    flags.add_reserve(export)
    flags.add_cutoff(export)
    flags.add_pack(export)

    verify = add(
        "verify",
        "firmware.verify",
        "build the C header or the script, replay a log through it, and compare with `score`",
    )
    flags.add_model(verify)
    verify.add_argument("log", type=Path, metavar="LOG")
    verify.add_argument(
        "--target", choices=("host", "cortex-m0plus", "cortex-m3", "cortex-m4f", "ardupilot"), default="host"
    )
    verify.add_argument("--header", type=Path, metavar="FILE.h", help="an earlier export of MODEL, for any pack")
    verify.add_argument("--fast-math", action="store_true", help="build with -ffast-math")
    verify.add_argument("--sanitize", action="store_true", help="build for the host with ASan and UBSan")
    verify.add_argument("--json", action="store_true", help="print one JSON object")
    flags.add_cutoff(verify)
    flags.add_pack(verify)
    flags.add_reading(verify)


def _impedance(add: _AddCommand) -> None:
    impedance = add(
        "impedance", "measuring.impedance", "track a log's impedance, with Nyquist, Bode and coherence plots"
    )
    impedance.add_argument("log", type=Path, metavar="LOG")
    impedance.add_argument("--method", choices=("fft", "rls-fir", "rls-iir", "sine"), default="fft")
    flags.add_out(impedance, "FILE.csv")
    impedance.add_argument("--block-s", type=flags.positive, metavar="S", help="default 0.25, or longer for a slow log")
    impedance.add_argument(
        "--frequencies", type=flags.frequencies, metavar="F,...", help="default: every bin, or every tone"
    )
    impedance.add_argument("--no-plot", action="store_true", help="write no FILE.png")
    impedance.add_argument("--stepped", action="store_true", help="sine: the tones sound one after another")
    group = impedance.add_argument_group("fft and rls")
    group.add_argument(
        "--forgetting", type=flags.fraction, default=0.9, metavar="A", help="weight of the past, a block (default 0.9)"
    )
    group.add_argument("--coherence-gate", type=flags.fraction, metavar="C", help="default 0.99 from 200 Hz, else 0.9")
    group.add_argument(
        "--mains-hz", type=flags.positive, metavar="HZ", help="notch this frequency and its odd multiples"
    )
    group.add_argument(
        "--load", choices=("auto", "passive", "active"), default="auto", help="active: it repeats every block"
    )
    group.add_argument(
        "--taps", type=flags.count, metavar="N", help="feed-forward coefficients (default: FIR 40, IIR 6)"
    )
    group = impedance.add_argument_group("Levy's fit")
    group.add_argument(
        "--levy-order", type=flags.count, metavar="N", help="fit a transfer function, into FILE.levy.json"
    )
    group.add_argument(
        "--chemistry",
        type=str.lower,
        choices=flags.CHEMISTRIES,
        help="with --capacity-ah: run Piret's filter on it, into FILE.soc.csv",
    )
    group.add_argument("--capacity-ah", type=flags.capacity_ah, metavar="Q")
    group.add_argument("--cells", type=flags.cells, metavar="N")
    flags.add_reading(impedance)

    excite = add("excite", "measuring.excite", "write a test current as a table for a cycler (.csv) or firmware (.h)")
    excite.add_argument("wave", choices=("prbs", "multisine", "stepped"))
    flags.add_out(excite, "FILE")
    excite.add_argument("--rate-hz", type=flags.positive, default=2500.0, metavar="HZ", help="default 2500")
    excite.add_argument("--amplitude-a", type=flags.positive, default=0.25, metavar="A", help="peak (default 0.25)")
    excite.add_argument(
        "--offset-a", type=flags.number, default=0.0, metavar="A", help="steady current, positive on discharge"
    )
    excite.add_argument(
        "--block-s", type=flags.positive, default=0.25, metavar="S", help="period of prbs and multisine (default 0.25)"
    )
    excite.add_argument(
        "--cutoff-hz", type=flags.positive, default=120.0, metavar="HZ", help="of the prbs (default 120)"
    )
    excite.add_argument("--frequencies", type=flags.frequencies, metavar="F,...", help="of multisine and stepped")
    excite.add_argument("--periods", type=flags.count, default=5, metavar="N", help="of each step (default 5)")
    excite.add_argument("--repeats", type=flags.count, default=1, metavar="N", help="of the whole table")


def _preflight(add: _AddCommand) -> None:
    check = add("preflight", "checking.check", "find a pack's temperature and health in a recording of test tones")
    check.add_argument("source", metavar="SWEEP_MODEL", help="from `eis train --frequencies`")
    check.add_argument("log", type=Path, metavar="LOG")
    about = "of what was swept in training, so many are in"
    check.add_argument("--series", type=flags.count, metavar="N", help=f"{about} series (default: the cells, or 1)")
    check.add_argument("--parallel", type=flags.count, default=1, metavar="N", help=f"{about} parallel (default 1)")
    check.add_argument("--gauge", metavar="MODEL", help="start this model or chemistry from it, and score the rest")
    check.add_argument("--json", action="store_true", help="print one JSON object")
    flags.add_out(check, "FILE.csv", required=False)
    flags.add_cutoff(check)
    flags.add_pack(check)
    flags.add_reading(check)


def _sweeps(add: _AddCommand) -> None:
    train = add("train", "learning.train_sweeps", "train a model on sweeps with a soc, temperature_c or soh column")
    flags.add_logs(train, "SWEEPS")
    train.add_argument(
        "--model", choices=("auto", "poly", "anfis", "bota"), default="auto", help="bota: each point votes"
    )
    train.add_argument(
        "--frequencies", type=flags.frequencies, metavar="F,...", help="use these alone, as a pre-flight check does"
    )
    flags.add_out(train, "MODEL")
    flags.add_tracking(train, register=True)
    score = add("score", "scoring.score_sweeps", "estimate what the model has learned, for each sweep")
    score.add_argument("source", metavar="MODEL", help="a model folder, or a runs:/ or models:/ URI")
    flags.add_logs(score, "SWEEPS")
    flags.add_out(score, "FILE.csv")
    for parser in (train, score):
        flags.add_reading(parser, of_logs=False)


def _examples(add: _AddCommand) -> None:
    flags.add_out(add("demo", "examples.demo", "run the whole job on simulated flights"), "DIR")
    simulate = add("simulate", "examples.simulate", "write simulated flights of a 4-cell, 2.2 Ah pack")
    flags.add_out(simulate, "DIR")
    simulate.add_argument("--flights", type=flags.count, default=4, metavar="N", help="default 4")
    simulate.add_argument("--rate-hz", type=flags.positive, default=10.0, metavar="HZ", help="default 10")
    simulate.add_argument("--chemistry", type=str.lower, choices=flags.CHEMISTRIES, default="lipo")
    simulate.add_argument("--initial-soc", type=flags.fraction, default=1.0, metavar="SOC")
    simulate.add_argument("--seed", type=flags.whole, default=0, metavar="N")
    study = add(
        "study", "examples.study", "repeat a paper's experiment on simulated cells, into studies/NAME and MLflow"
    )
    study.add_argument("name", choices=("piret", "felder", "bota", "jung"))
    flags.add_out(study, "DIR", required=False)
    study.add_argument(
        "--sweeps", type=Path, metavar="FILE", help="bota: also test between the SoC levels of these sweeps"
    )
    flags.add_tracking(study)


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="cellgauge",
        description="A battery gauge that learns state of charge (SoC) from impedance, and exports to firmware.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"cellgauge {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for add_commands in (_serving, _logbook, _training, _firmware, _impedance, _preflight):
        add_commands(_adder(commands))
    sweeps = commands.add_parser("eis", help="train and score on impedance sweeps", allow_abbrev=False)
    _sweeps(_adder(sweeps.add_subparsers(required=True, metavar="COMMAND")))
    _examples(_adder(commands))
    return parser

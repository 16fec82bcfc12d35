"""Value types, and the groups of flags that several commands share."""

import argparse
import math
import re
from collections.abc import Callable
from pathlib import Path

CHEMISTRIES = ("lipo", "lihv", "nmc", "lfp")
CHEMISTRY_CHOICES = f"auto, {', '.join(CHEMISTRIES)}, or a file with a cell's curve"


def _number(what: str, holds: Callable[[float], bool], kind: type = float) -> Callable[[str], float]:
    def parse(word: str) -> float:
        try:
            if math.isfinite(value := kind(word)) and holds(value):
                return value  # type: ignore[no-any-return]
        except (ValueError, OverflowError):
            pass
        raise argparse.ArgumentTypeError(f"{word!r} is not {what}")

    return parse


def _share(least: float, most: float) -> Callable[[str], float]:
    parse = _number(f"a fraction from {least:g} to {most:g}", lambda value: least <= value <= most)

    def parse_with_hint(word: str) -> float:
        percent = re.fullmatch(r"([0-9]{1,3}(?:\.[0-9]+)?) ?%?", word)
        try:
            return parse(word)
        except argparse.ArgumentTypeError as error:
            if percent and least <= (meant := float(percent[1]) / 100) <= most:
                raise argparse.ArgumentTypeError(f"{error}. For {percent[1]} per cent, give {meant:g}") from None
            raise

    return parse_with_hint


positive = _number("a positive number", lambda value: value > 0)
number = _number("a number", lambda value: True)
fraction = _share(0, 1)
health = _share(0.1, 2)
count = _number("a whole number from 1", lambda value: value >= 1, int)
component = _number("a MAVLink component from 2 to 255", lambda value: 2 <= value <= 255, int)
whole = _number("a whole number from 0", lambda value: value >= 0, int)


def capacity_ah(word: str) -> float:
    """Also as a pack's label has it, such as 5200mAh."""
    found = re.fullmatch(r"(.+?) ?(m?)ah", word, re.IGNORECASE)
    return positive(found[1]) / (1000 if found[2] else 1) if found else positive(word)


def cells(word: str) -> float:
    """Also as a pack's label has it, such as 4S."""
    return count(word[:-1] if re.fullmatch(r"[0-9]+[sS]", word) else word)


def frequencies(word: str) -> tuple[float, ...]:
    return tuple(map(positive, word.split(",")))


def names(word: str) -> tuple[str, ...]:
    return tuple(filter(None, word.split(",")))


def pair(word: str) -> tuple[str, str]:
    quantity, equals, value = word.partition("=")
    if not (equals and value):
        raise argparse.ArgumentTypeError(f"{word!r} is not QUANTITY=VALUE")
    return quantity.lower(), value


def factor_pair(word: str) -> tuple[str, float]:
    quantity, value = pair(word)
    return quantity, positive(value)


def add_scale(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--scale", type=factor_pair, metavar="QUANTITY=FACTOR", help="corrects voltage or current", action="append"
    )


def add_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source", metavar="MODEL", help=f"a model folder, a runs:/ or models:/ URI, {CHEMISTRY_CHOICES}"
    )
    parser.set_defaults(takes_model=True)


def add_logs(parser: argparse.ArgumentParser, name: str = "LOG") -> None:
    parser.add_argument("logs", nargs="+", metavar=name, help="files, folders or globs")


def add_out(parser: argparse.ArgumentParser, name: str, required: bool = True, default: str | None = None) -> None:
    about = "where to write" + f" (default: {default})" * bool(default)
    parser.add_argument(
        "--out", type=Path, required=required and not default, default=default, metavar=name, help=about
    )
    parser.add_argument("--overwrite", action="store_true", help="replace files that this command did not write")


def add_reserve(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--reserve", type=fraction, default=0.2, metavar="SOC", help="time left runs to this SoC (default 0.2)"
    )


def add_pack(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the pack, where it is not the log's or the model's")
    group.add_argument("--capacity-ah", type=capacity_ah, metavar="Q", help="rated capacity")
    group.add_argument("--cells", type=cells, metavar="N", help="cells in series")
    group.add_argument("--soh", type=health, help="present capacity as a share of the rated one, such as 0.85")


def add_cutoff(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--cutoff-v",
        type=positive,
        metavar="V",
        help="of one cell under load, at which the pack is spent (default: the model's, or the chemistry's)",
    )


def add_alarm(parser: argparse.ArgumentParser, failsafe: bool = True) -> None:
    parser.add_argument(
        "--landing-s", type=positive, default=60.0, metavar="S", help="the alarm is a safe time below this (default 60)"
    )
    if failsafe:
        parser.add_argument(
            "--failsafe-v", type=positive, metavar="V", help="of one cell, to compare with (default: the cut-off + 0.2)"
        )


def add_landing_current(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--landing-a",
        type=positive,
        metavar="A",
        help="what landing draws, if more than the cruise (default: for a VTOL, what its take-off drew)",
    )


def add_remember(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--remember", action="store_true", help="score each flight from what its pack's earlier ones taught"
    )


def add_pack_pattern(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--pack-pattern", metavar="REGEX", help="picks a pack's name from a log's path (default: its folder)"
    )


def add_anchors(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("labels (by default each log's count is anchored on its rested voltage)")
    group.add_argument("--initial-soc", type=fraction, metavar="SOC", help="every log starts at this SoC")
    group.add_argument(
        "--final-soc", type=fraction, metavar="SOC", help="every log ends at this; with both, each has its own capacity"
    )


def add_tracking(parser: argparse.ArgumentParser, register: bool = False) -> None:
    group = parser.add_argument_group("MLflow (./mlflow.db, or MLFLOW_TRACKING_URI)")
    group.add_argument("--experiment", metavar="NAME", help="default: cellgauge")
    group.add_argument("--no-tracking", action="store_true", help="log no run")
    if register:
        group.add_argument("--register", metavar="NAME", help="add the model to the registry")


def add_reading(parser: argparse.ArgumentParser, of_logs: bool = True) -> None:
    group = parser.add_argument_group("reading, where a file does not say it all")
    if of_logs:
        group.add_argument(
            "--column",
            type=pair,
            metavar="QUANTITY=NAME",
            help="such as current=I_batt; a number if there is no header",
            action="append",
        )
        group.add_argument(
            "--unit", type=pair, metavar="QUANTITY=UNIT", help="such as current=mA or time=ms", action="append"
        )
        add_scale(group)
        group.add_argument("--positive", choices=("discharge", "charge"), help="what a table's positive current means")
        group.add_argument(
            "--monitors", choices=("add", "apart"), help="currents at one voltage: of one pack, or each of its own"
        )
        group.add_argument("--date-order", choices=("dmy", "mdy"))
        group.add_argument(
            "--log-rate-hz", type=positive, metavar="HZ", help="a table's rows are evenly spaced; ignore its time"
        )
    group.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark")
    group.add_argument("--encoding", help="such as cp1251")

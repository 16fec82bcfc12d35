"""`--config FILE.toml`: any flag as a key, at the top for all commands or under a command's own table."""

import argparse
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cellgauge.errors import CellgaugeError


def _commands(parser: argparse.ArgumentParser) -> dict[str, argparse.ArgumentParser]:
    return next((dict(it.choices) for it in parser._actions if isinstance(it, argparse._SubParsersAction)), {})


def _flags(parser: argparse.ArgumentParser) -> dict[str, argparse.Action]:
    """Of this command and of those below it."""
    flags = {flag: action for action in parser._actions for flag in action.option_strings}
    return {flag: action for command in _commands(parser).values() for flag, action in _flags(command).items()} | flags


def _flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def _words(key: str, value: Any, action: argparse.Action) -> Iterator[str]:
    if action.nargs == 0:
        if not isinstance(value, bool):
            raise CellgaugeError(f"{key} is true or false")
        yield from [_flag(key)] * value
    elif isinstance(value, dict):
        yield from (f"{_flag(key)}={name}={item}" for name, item in value.items())
    else:
        yield f"{_flag(key)}={','.join(map(str, value)) if isinstance(value, list) else value}"


def _check(table: dict[str, Any], parser: argparse.ArgumentParser) -> None:
    for key, value in table.items():
        if key in _commands(parser) and isinstance(value, dict):
            _check(value, _commands(parser)[key])
        elif _flag(key) not in _flags(parser) or key in ("config", "help", "version"):
            raise CellgaugeError(f"{key!r} is no setting of `{parser.prog}`")


def parse_with_settings(parser: argparse.ArgumentParser, words: list[str]) -> argparse.Namespace:
    """The file's settings go in front of the command line's flags, which therefore win."""
    finder = argparse.ArgumentParser(prog=parser.prog, add_help=False, allow_abbrev=False)
    finder.add_argument("--config", type=Path)
    if not (path := finder.parse_known_args(words)[0].config):
        return parser.parse_args(words)
    try:
        table = tomllib.loads(path.read_text("utf-8-sig"))
        _check(table, parser)
        command, depth, settings = parser, 0, dict(table)
        while depth < len(words) and words[depth] in _commands(command):
            command, table, depth = _commands(command)[words[depth]], table.get(words[depth], {}), depth + 1
            settings |= table
        flags = _flags(command)
        added = [
            word
            for key, value in settings.items()
            if _flag(key) in flags
            for word in _words(key, value, flags[_flag(key)])
        ]
    except (OSError, ValueError) as error:
        raise CellgaugeError(f"{path}: {getattr(error, 'strerror', None) or error}.") from None
    return parser.parse_args([*words[:depth], *added, *words[depth:]])

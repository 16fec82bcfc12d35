"""`--config FILE.toml`: any flag as a key, at the top for all commands or under a command's own table."""

import argparse
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cellgauge.data.encodings import encoding_of
from cellgauge.errors import CellgaugeError

_MOST_BYTES, _LONGEST_LINE = 1 << 18, 2000  # the parser's work grows with the square of a dotted key's length
_TYPED = str.maketrans({"\xa0": " ", "\u3000": " ", "\x1a": None})
_SPACED_KEY = re.compile(r"^[ \t]*(\w+(?: +\w+)+)(?=[ \t]*=)", re.MULTILINE)
_TRUTH = re.compile(r"=[ \t]*(?:true|false)[ \t]*(?=#|$)", re.IGNORECASE | re.MULTILINE)
_CURLY_QUOTED = re.compile(r"(?<==)([ \t]*)[\u201c\u201e\u2018](.*?)[\u201d\u201c\u2019]")


def _load(path: Path) -> dict[str, Any]:
    """TOML, as any editor saves it and as people type it."""
    with path.open("rb") as file:
        content = file.read(_MOST_BYTES + 1)
    lines = re.split(r"\r\n?|\n", content.decode(encoding_of(content), errors="replace").translate(_TYPED))
    if len(content) > _MOST_BYTES or max(map(len, lines)) > _LONGEST_LINE:
        raise CellgaugeError(f"past the limit of {_MOST_BYTES >> 10} KiB, in lines of {_LONGEST_LINE:,} characters")
    text = _SPACED_KEY.sub(r'"\1"', _CURLY_QUOTED.sub(r"\1'\2'", "\n".join(lines)))
    try:
        return _tidy(tomllib.loads(_TRUTH.sub(lambda found: found[0].lower(), text)))
    except RecursionError:
        raise CellgaugeError("it is nested too deeply to be settings") from None


def _tidy(table: dict[str, Any]) -> dict[str, Any]:
    tidy: dict[str, Any] = {}
    for key, value in table.items():
        if (name := re.sub(r"[\s_-]+", "_", key.strip().lower()).lstrip("_")) in tidy:
            raise CellgaugeError(f"{name!r} is set twice")
        tidy[name] = _tidy(value) if isinstance(value, dict) else value.strip() if isinstance(value, str) else value
    return tidy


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
    elif action.choices and isinstance(value, str):
        yield f"{_flag(key)}={value.lower()}"
    else:
        yield f"{_flag(key)}={','.join(map(str, value)) if isinstance(value, list) else value}"


def _command_tables(table: dict[str, Any], parser: argparse.ArgumentParser) -> dict[str, dict[str, Any]]:
    """The tables of the commands below this one. A flag may share a command's name, as `--health` does."""
    return {key: value for key, value in table.items() if key in _commands(parser) and isinstance(value, dict)}


def _own_settings(table: dict[str, Any], parser: argparse.ArgumentParser) -> dict[str, Any]:
    below = _command_tables(table, parser)
    return {key: value for key, value in table.items() if key not in below}


def _check(table: dict[str, Any], parser: argparse.ArgumentParser) -> None:
    for key in _own_settings(table, parser):
        if _flag(key) not in _flags(parser) or key in ("config", "help", "version"):
            raise CellgaugeError(f"{key!r} is no setting of `{parser.prog}`")
    for name, own in _command_tables(table, parser).items():
        _check(own, _commands(parser)[name])


def parse_with_settings(parser: argparse.ArgumentParser, words: list[str]) -> argparse.Namespace:
    """The file's settings go in front of the command line's flags, which therefore win."""
    finder = argparse.ArgumentParser(prog=parser.prog, add_help=False, allow_abbrev=False)
    finder.add_argument("--config", type=Path)
    if not (path := finder.parse_known_args(words)[0].config):
        return parser.parse_args(words)
    try:
        table = _load(path)
        _check(table, parser)
        command, depth, settings = parser, 0, _own_settings(table, parser)
        while depth < len(words) and words[depth] in _commands(command):
            table = _command_tables(table, command).get(words[depth], {})
            command = _commands(command)[words[depth]]
            settings |= _own_settings(table, command)
            depth += 1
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

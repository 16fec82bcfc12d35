"""The one error that users see, and helps for wording messages."""

MODEL_FIRST = "A model or a chemistry comes before the logs; if you have neither, write auto"


class CellgaugeError(ValueError):
    """Input that cannot be used. The message names the file, the cause and, if there is one, the fix."""


def counted(count: int, noun: str) -> str:
    """As in "1 row" and "3 rows"."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def printable(text: str) -> str:
    """A log's text must not steer the terminal."""
    return "".join(character if character.isprintable() or character == "\n" else "?" for character in text)

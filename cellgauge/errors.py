"""The one error that users see."""


class CellgaugeError(ValueError):
    """Input that cannot be used. The message names the file, the cause and, if there is one, the fix."""

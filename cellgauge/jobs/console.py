"""How a job tells of its progress. The command line prints; the Python API only warns."""

import warnings


class Console:
    def warn(self, message: str) -> None:
        warnings.warn(message, stacklevel=3)

    def tell(self, message: str) -> None:
        """A result worth knowing."""

    def progress(self, stage: str, done: int, total: int) -> None:
        """Called as a stage advances, at last with `done == total`."""

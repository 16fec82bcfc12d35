"""Which logs validate which, and the threads that work through them."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TypeVar

Progress = Callable[[str, int, int], None]  # stage, steps done, steps in all
Result = TypeVar("Result")

_FEW_LOGS = 8  # up to this many, each is a fold of its own


@dataclass(frozen=True)
class Folds:
    logs: int
    count: int

    def of(self, log: int) -> int:
        """The fold that never sees this log."""
        return log % self.count

    def seen_by(self, fold: int) -> list[int]:
        """A single log has no other to validate on."""
        return [log for log in range(self.logs) if self.of(log) != fold] or [fold]


def split_logs(logs: int, most_folds: int) -> Folds:
    return Folds(logs, logs if logs <= _FEW_LOGS else min(most_folds, logs))


@dataclass(frozen=True)
class Crew:
    pool: Executor
    progress: Progress

    def each(self, stage: str, work: Callable[[int], Result], count: int) -> list[Result]:
        results = []
        self.progress(stage, 0, count)
        for result in self.pool.map(work, range(count)):
            results.append(result)
            self.progress(stage, len(results), count)
        return results

"""What a run says about its logs. A few warnings are told whole; of many, only those that need action."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator

_TOLD_WHOLE = 8
_FLAG = re.compile(r"--[a-z][\w-]+")
REPLACED = "its scores took the place of"


def _action(warning: str) -> str | None:
    """Warnings that ask for the same thing share an action."""
    if warning.startswith(REPLACED):
        return REPLACED
    asked = _FLAG.search(warning) or re.search(r"\. ((?:Give|Name|Set) the \w+|Warm it)", warning)
    return asked and asked[0]


class Digest:
    """Holds one example of each action, so a large run takes no more memory than a small one."""

    def __init__(self) -> None:
        self._first_few: list[str] = []
        self._examples: dict[str, str] = {}
        self._counts = Counter[str]()
        self._total = self._risky = 0
        self._riskiest = (0.0, "")

    def add(self, log: str, warnings: Iterable[str]) -> None:
        told = [(_action(warning), f"{log}: {warning}") for warning in warnings]
        for action, line in told:
            if action:
                self._examples.setdefault(action, line)
                self._counts[action] += 1
        self._total += len(told)
        self._first_few = [*self._first_few, *(line for _, line in told)][:_TOLD_WHOLE]

    def add_risk(self, log: str, risk: float, findings: str) -> None:
        if findings:
            self._risky, self._riskiest = self._risky + 1, max(self._riskiest, (risk, f"{log}: {findings}"))

    def lines(self, where: str) -> Iterator[str]:
        """`where` tells where the others can be read."""
        if self._total <= _TOLD_WHOLE:
            yield from self._first_few
            return
        for action, line in self._examples.items():
            yield line + (f" ({self._counts[action]} logs are alike)" if self._counts[action] > 1 else "")
        if self._risky:
            yield self._riskiest[1] + (f" (the worst of {self._risky} logs with a risk)" if self._risky > 1 else "")
        yield f"{self._total} warnings in all; see {where}"

"""`score --remember`: takes a pack's logs in time order, each from the memories that the one before left."""

import hashlib
import json
import re
from collections.abc import Callable, Generator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, TypeVar

from cellgauge.data.source import checksum_of
from cellgauge.files import write_bytes
from cellgauge.model.memory import PackMemory
from cellgauge.model.memory_store import load_memory, save_memory
from cellgauge.outputs import RECORDS
from cellgauge.serving.batch import Batch, Task, read_record
from cellgauge.serving.shelf import Memories

Item = TypeVar("Item")
# Yields each task that is due and is sent whether its results were already there; returns that for each log.
Steps: TypeAlias = Generator[Task, bool, list[bool]]

PACKS_FOLDER = "packs"
_LONGEST_NAME = 120


class _Entry(NamedTuple):
    path: str
    checksum: str
    before: Memories


def _file_name(pack: str) -> str:
    safe = re.sub(r"[^\w-]", "_", pack)[:_LONGEST_NAME]
    return pack if safe == pack else f"{safe}_{hashlib.sha256(pack.encode(errors='replace')).hexdigest()[:8]}"


def memory_path(out: Path, pack: str, slot: str = "") -> Path:
    return out / PACKS_FOLDER / f"{_file_name(pack)}{slot}.json"


def natural_key(name: str) -> list[str | int]:
    """Flight 2 comes before flight 10."""
    return [int(part) if k % 2 else part.lower() for k, part in enumerate(re.split(r"([0-9]{1,30})", name))]


def in_time_order(
    items: Sequence[Item], name: Callable[[Item], str], date_s: Callable[[Item], float | None]
) -> list[Item]:
    """By name; those with a date then trade places among themselves."""
    named = sorted(items, key=lambda item: natural_key(name(item)))
    dated = iter(sorted((item for item in named if date_s(item)), key=lambda item: date_s(item) or 0))
    return [next(dated) if date_s(item) else item for item in named]


class _History:
    """The logs behind a pack's memory, so that a later run may name only the new ones."""

    def __init__(self, batch: Batch, pack: str) -> None:
        self._out, self._pack = batch.out, pack
        self._path = batch.out / RECORDS / PACKS_FOLDER / f"{_file_name(pack)}.json"
        self._entries: list[_Entry] = []
        self._after: Memories = {}
        # The file that the user sees rules: without it the pack starts afresh, and another one is taken as it is.
        if (shown := memory_path(batch.out, pack)).exists():
            try:
                stored = json.loads(self._path.read_bytes())
                self._entries, self._after = [_Entry(*entry) for entry in stored["entries"]], dict(stored["after"])
            except (OSError, ValueError, KeyError, TypeError):
                self._entries = []
            self._after = {**self._after, "": asdict(load_memory(shown))}

    def _first_named(self, tasks: Sequence[Task]) -> int:
        known = {word for task in tasks for word in (str(task.path.resolve()), task.checksum) if word}
        matches = (k for k, entry in enumerate(self._entries) if {entry.path, entry.checksum} & known)
        return next(matches, len(self._entries))

    def start_for(self, tasks: Sequence[Task]) -> Memories:
        """From before the earliest of these logs that it holds; if they are all new, from its end."""
        first = self._first_named(tasks)
        return self._entries[first].before if first < len(self._entries) else self._after

    def record(self, tasks: Sequence[Task], after: Memories) -> None:
        first = self._first_named(tasks)
        entries = [_Entry(str(task.path.resolve()), task.checksum, task.memories or {}) for task in tasks]
        if first + len(entries) < len(self._entries) and self._entries[first : first + len(entries)] == entries:
            return  # another look at old logs, which must not cost what the later ones taught
        write_bytes(self._path, json.dumps({"entries": self._entries[:first] + entries, "after": after}).encode())
        for slot, values in after.items():
            save_memory(PackMemory(**values), memory_path(self._out, self._pack, slot))


def _date_s(record: dict[str, Any], task: Task) -> float | None:
    dates = (row.get("recorded_s") for row in record["rows"] if record["checksum"] == task.checksum)
    return next(filter(None, dates), None)


def pack_steps(batch: Batch, tasks: Sequence[Task]) -> Steps:
    """A log's date is known once it has been read. So new logs go last, and only a wrong guess costs a second pass."""
    if not (batch.remember and tasks[0].pack):
        return [(yield tasks[0])]
    history, tasks = _History(batch, tasks[0].pack), [task._replace(checksum=checksum_of(task.path)) for task in tasks]
    records = {task.name: read_record(batch, task) for task in tasks}
    reused = dict.fromkeys(records, True)

    def ordered() -> list[Task]:
        return in_time_order(tasks, lambda task: task.path.as_posix(), lambda task: _date_s(records[task.name], task))

    order, has_dates = ordered(), any(_date_s(records[task.name], task) for task in tasks)
    order.sort(key=lambda task: has_dates and records[task.name]["checksum"] != task.checksum)
    for _ in range(2):
        memories, done = history.start_for(tasks), []
        for task in order:
            done.append(task._replace(memories=memories))
            reused[task.name] &= yield done[-1]
            records[task.name] = read_record(batch, task)
            memories = records[task.name]["memories"] or memories
        if order == (order := ordered()):
            break
    if any(row["status"] == "ok" for record in records.values() for row in record["rows"]):
        history.record(done, memories)  # else a mistyped flag would cost the pack what it had learned
    return list(reused.values())


def run_steps(steps: Steps, run: Callable[[Task], bool]) -> list[bool]:
    try:
        task = next(steps)
        while True:
            task = steps.send(run(task))
    except StopIteration as finished:
        return list(finished.value)


def chains_of(batch: Batch, tasks: Sequence[Task]) -> list[list[Task]]:
    """Tasks that must run one after another, the longest chains first."""
    chains: dict[object, list[Task]] = {}
    for number, task in enumerate(tasks):
        chains.setdefault(task.pack if batch.remember and task.pack else number, []).append(task)
    return sorted(chains.values(), key=len, reverse=True)

"""Runs a batch's tasks on a Dask cluster, whose workers need share no disk and no operating system with the client."""

import logging
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from cellgauge import outputs
from cellgauge.data.source import content_of, named_errors
from cellgauge.errors import CellgaugeError
from cellgauge.files import write_bytes
from cellgauge.serving import batch as batches
from cellgauge.serving.batch import Batch, Result, Task
from cellgauge.serving.history import Steps, chains_of, pack_steps

_CONNECT_S = 15
_LOST = "the Dask scheduler went away. Run the command again to score the rest"


def job_for(batch: Batch, task: Task) -> tuple[dict[str, Any], dict[str, Any], bytes]:
    """The arguments of `score_job`. They hold no path, since one system cannot rebuild another's."""
    settings = {field.name: getattr(batch, field.name) for field in fields(batch) if field.name != "out"}
    with named_errors(task.path):
        return settings, {name: it for name, it in task._asdict().items() if name != "path"}, content_of(task.path)


def score_job(settings: dict[str, Any], task: dict[str, Any], content: bytes) -> tuple[Result, list[tuple[str, bytes]]]:
    """On a worker: the result, and each output's name and content."""
    with tempfile.TemporaryDirectory() as folder:
        copy, out = Path(folder, "log"), Path(folder, "out")
        copy.write_bytes(content)
        result = batches.score_file(Batch(out=out, **settings), Task(path=copy, **task))
        return result, [(path.name, path.read_bytes()) for path in out.glob("*")]


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise CellgaugeError("--scheduler needs Dask. Install cellgauge with its `dask` extra.") from None
    for name in ("distributed", "distributed.client", "tornado.application", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)  # they log tracebacks of what the summary will tell
    try:
        client = distributed.Client(address, timeout=_CONNECT_S)
        client.wait_for_workers(1, timeout=4 * _CONNECT_S)
    except (OSError, ValueError, TimeoutError) as error:
        raise CellgaugeError(f"{address}: no Dask scheduler with a worker answers there ({error}).") from None
    return client


class _Run:
    def __init__(self, batch: Batch, client: Any) -> None:
        self._batch, self._client, self._is_lost = batch, client, False
        self.running: dict[Any, tuple[Steps, Task, dict[str, Any]]] = {}

    def _fail(self, task: Task, error: BaseException) -> None:
        self._is_lost = self._is_lost or self._client.status != "running"
        reason = f"the cluster could not score it ({type(error).__name__}: {error})"
        if isinstance(error, CellgaugeError):
            reason = str(error).removeprefix(f"{task.path}: ")
        batches.record_failure(self._batch, task, _LOST if self._is_lost else reason)

    def _submit(self, task: Task) -> Any:
        try:
            if not self._is_lost:
                return self._client.submit(score_job, *job_for(self._batch, task), pure=False)
            batches.record_failure(self._batch, task, _LOST)
        except Exception as error:  # Dask raises many kinds
            self._fail(task, error)
        return None

    def advance(self, steps: Steps, reused: bool | None) -> Iterator[bool]:
        """Up to the chain's next log that needs a worker, or to its end."""
        try:
            while True:
                task = batches.with_checksum(next(steps) if reused is None else steps.send(reused))
                before = batches.read_record(self._batch, task)
                reused = batches.is_current(self._batch, before, batches.stamp_of(self._batch, task))
                if not reused and (future := self._submit(task)):
                    self.running[future] = (steps, task, before)
                    return
        except StopIteration as finished:
            yield from finished.value

    def _keep(self, task: Task, before: dict[str, Any], result: Result, written: list[tuple[str, bytes]]) -> None:
        contents = {self._batch.out / Path(name).name: content for name, content in written}
        outputs.claim(dict.fromkeys(contents, batches.is_scores), self._batch.overwrite)
        batches.void_record(self._batch, task, before)
        for path, content in contents.items():
            write_bytes(path, content)
        batches.write_record(self._batch, task, batches.stamp_of(self._batch, task), result, before)

    def collect(self) -> Iterator[bool]:
        import distributed

        try:
            done = distributed.wait(list(self.running), return_when="FIRST_COMPLETED").done
        except Exception:  # they were cancelled, or the client has closed
            done = [future for future in self.running if future.done()] or list(self.running)
        for future in done:
            steps, task, before = self.running.pop(future)
            try:
                if self._is_lost:
                    batches.record_failure(self._batch, task, _LOST)
                else:
                    self._keep(task, before, *future.result())
            except Exception as error:  # the task killed its workers, or the cluster went away
                self._fail(task, error)
            yield from self.advance(steps, False)


def run_on_dask(batch: Batch, tasks: Sequence[Task], address: str) -> Iterator[bool]:
    """Yields once a task, in any order, whether its results were already there."""
    with _connect(address) as client:
        run, window = _Run(batch, client), 4 * max(sum(client.nthreads().values()), 1)
        for chain in chains_of(batch, tasks):
            yield from run.advance(pack_steps(batch, chain), None)
            while len(run.running) >= window:
                yield from run.collect()
        while run.running:
            yield from run.collect()

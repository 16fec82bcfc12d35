"""Runs a batch's tasks on this machine's cores, or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import tempfile
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from cellgauge.errors import CellgaugeError
from cellgauge.files import write_bytes
from cellgauge.serving import batch as batches
from cellgauge.serving.batch import Batch, Result, Task, run_task
from cellgauge.serving.history import Steps, chains_of, pack_steps, run_steps

_MOST_CHUNK = 16
_CONNECT_S = 15
_worker_batch: list[Batch] = []


def _start_worker(batch: Batch) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what an interruption means
    _worker_batch[:] = [batch]
    threading.Thread(target=_die_with_parent, daemon=True).start()


def _die_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _run_one(task: Task) -> bool:
    return run_task(_worker_batch[0], task)


def _run_chunk(chains: Sequence[list[Task]]) -> list[bool]:
    return [reused for chain in chains for reused in run_steps(pack_steps(_worker_batch[0], chain), _run_one)]


def _record_crash(batch: Batch, task: Task, reason: str) -> bool:
    failure = Result([batches.failed_row(task.name, reason)])
    batches.write_record(batch, task, "", failure, batches.read_record(batch, task))
    return False


def _pool(batch: Batch, workers: int) -> ProcessPoolExecutor:
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    return ProcessPoolExecutor(workers, context, _start_worker, (batch,))


def _alone(batch: Batch, task: Task) -> bool:
    try:
        with _pool(batch, 1) as pool:
            return pool.submit(_run_one, task).result()
    except BrokenProcessPool:
        return _record_crash(batch, task, "reading it crashed the worker process, or used up its memory")


def run_locally(batch: Batch, tasks: Sequence[Task], workers: int) -> Iterator[bool]:
    """Yields once a task, in any order, whether its results were already there."""
    chains = chains_of(batch, tasks)
    if workers == 1 or len(tasks) == 1:
        for chain in chains:
            yield from run_steps(pack_steps(batch, chain), partial(run_task, batch))
        return
    batches.warm_up(batch.source)
    size = max(1, min(_MOST_CHUNK, len(chains) // (8 * workers * len(chains[0]))))
    waiting = deque(chains[start : start + size] for start in range(0, len(chains), size))
    while waiting:
        running: dict[Future[list[bool]], Sequence[list[Task]]] = {}
        pool = _pool(batch, min(workers, len(waiting)))
        try:
            while waiting or running:
                while waiting and len(running) < 2 * workers:
                    future = pool.submit(_run_chunk, waiting[0])
                    running[future] = waiting.popleft()
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield from future.result()
                    del running[future]
        except BrokenProcessPool:
            for chain in (chain for chunk in running.values() for chain in chunk):
                yield from run_steps(pack_steps(batch, chain), partial(_alone, batch))
        finally:
            pool.shutdown(cancel_futures=True)


def _score_content(batch: Batch, task: Task, content: bytes) -> tuple[Result, dict[str, bytes]]:
    """On a worker, which need not share any disk with the client."""
    with tempfile.TemporaryDirectory() as folder:
        copy, out = Path(folder, "in", task.path.name), Path(folder, "out")
        write_bytes(copy, content)
        result = batches.score_file(replace(batch, out=out), task._replace(path=copy))
        return result, {path.name: path.read_bytes() for path in out.glob("*")}


def run_on_dask(batch: Batch, tasks: Sequence[Task], address: str) -> Iterator[bool]:
    try:
        import distributed
    except ImportError:
        raise CellgaugeError("--scheduler needs Dask. Install cellgauge with its `dask` extra.") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_S)
        client.wait_for_workers(1, timeout=4 * _CONNECT_S)
    except (OSError, ValueError, TimeoutError) as error:
        raise CellgaugeError(f"{address}: no Dask scheduler with a worker answers there ({error}).") from None
    running: dict[Any, tuple[Steps, Task, dict[str, Any]]] = {}

    def advance(steps: Steps, reused: bool | None) -> Iterator[bool]:
        """Up to the chain's next log that needs a worker, or to its end."""
        try:
            while True:
                task = batches.with_checksum(next(steps) if reused is None else steps.send(reused))
                stamp, before = batches.stamp_of(batch, task), batches.read_record(batch, task)
                if stamp and not batches.is_current(batch, before, stamp):
                    break
                reused = run_task(batch, task)
        except StopIteration as finished:
            yield from finished.value
            return
        running[client.submit(_score_content, batch, task, task.path.read_bytes(), pure=False)] = (steps, task, before)

    def collect() -> Iterator[bool]:
        for future in distributed.wait(list(running), return_when="FIRST_COMPLETED").done:
            steps, task, before = running.pop(future)
            try:
                result, outputs = future.result()
            except Exception as error:  # the task killed its workers, or the cluster went away
                _record_crash(batch, task, f"the cluster could not score it ({type(error).__name__}: {error})")
            else:
                batch.record_of(task).unlink(missing_ok=True)
                for name, content in outputs.items():
                    write_bytes(batch.out / Path(name).name, content)
                batches.write_record(batch, task, batches.stamp_of(batch, task), result, before)
            yield from advance(steps, False)

    with client:
        window = 4 * max(sum(client.nthreads().values()), 1)
        for chain in chains_of(batch, tasks):
            yield from advance(pack_steps(batch, chain), None)
            while len(running) >= window:
                yield from collect()
        while running:
            yield from collect()

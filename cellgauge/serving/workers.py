"""Runs a batch's tasks on this machine's cores."""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from functools import partial

from cellgauge.serving import batch as batches
from cellgauge.serving.batch import Batch, Task, run_task
from cellgauge.serving.compiling import warm_up
from cellgauge.serving.history import chains_of, pack_steps, run_steps

_MOST_CHUNK = 16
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


def _pool(batch: Batch, workers: int) -> ProcessPoolExecutor:
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    return ProcessPoolExecutor(workers, context, _start_worker, (batch,))


def _alone(batch: Batch, task: Task) -> bool:
    try:
        with _pool(batch, 1) as pool:
            return pool.submit(_run_one, task).result()
    except BrokenProcessPool:
        batches.record_failure(batch, task, "reading it crashed the worker process, or used up its memory")
        return False


def run_locally(batch: Batch, tasks: Sequence[Task], workers: int) -> Iterator[bool]:
    """Yields once a task, in any order, whether its results were already there."""
    chains = chains_of(batch, tasks)
    if workers == 1 or len(tasks) == 1:
        for chain in chains:
            yield from run_steps(pack_steps(batch, chain), partial(run_task, batch))
        return
    warm_up(batch.source)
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

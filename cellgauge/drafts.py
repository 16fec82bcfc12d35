"""Hidden drafts, in which an output is written before it takes its name.

A run that is killed cannot remove its drafts, so later runs do. A writer keeps its draft locked, and the system
releases that lock when the process ends. A draft that nobody has locked is therefore abandoned.
"""

import os
import re
import shutil
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_DRAFT_NAME = re.compile(r"\.[0-9a-f]{12}\.part(\.[^.]{0,9})?")
_ABANDONED_AFTER_S = 3600.0  # decides where there are no locks; no output takes this long to write
_SWEEP_EVERY_S = 60.0  # a batch writes thousands of files, and must not list their folder for each one
_swept_at_s: dict[Path, float] = {}


def _lock(path: Path, held: ExitStack) -> None:
    """Lock a file or a folder until `held` closes. Raise `BlockingIOError` if someone else has locked it."""
    if sys.platform == "win32":
        raise OSError("Windows cannot rename a file that is locked")
    import fcntl

    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    held.callback(os.close, descriptor)
    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _remove(draft: Path) -> None:
    if draft.is_dir():
        shutil.rmtree(draft, ignore_errors=True)
    else:
        draft.unlink(missing_ok=True)


def _remove_if_abandoned(draft: Path) -> None:
    with ExitStack() as held:
        try:
            _lock(draft, held)
        except BlockingIOError:
            return
        except OSError:
            if time.time() - draft.stat().st_mtime < _ABANDONED_AFTER_S:
                return
        _remove(draft)


def remove_abandoned_drafts(folder: Path) -> None:
    """Remove the drafts that killed runs have left in a folder, if it exists."""
    _swept_at_s[folder.absolute()] = time.monotonic()
    with suppress(OSError):
        for name in filter(_DRAFT_NAME.fullmatch, os.listdir(folder)):
            with suppress(OSError):  # it may be another user's, or have been finished meanwhile
                _remove_if_abandoned(folder / name)


@contextmanager
def draft_beside(path: Path, is_folder: bool = False) -> Iterator[Path]:
    """Yield a new, empty file or folder beside `path`. It is removed afterwards, unless it has been renamed."""
    if not path.parent.is_dir():
        path.parent.mkdir(parents=True, exist_ok=True)
    if time.monotonic() > _swept_at_s.get(path.parent.absolute(), -_SWEEP_EVERY_S) + _SWEEP_EVERY_S:
        remove_abandoned_drafts(path.parent)
    with ExitStack() as held:
        while True:
            draft = path.with_name(f".{uuid.uuid4().hex[:12]}.part{path.suffix[:10]}")
            (draft.mkdir if is_folder else draft.touch)()
            held.callback(_remove, draft)
            try:
                _lock(draft, held)
            except (BlockingIOError, FileNotFoundError):
                continue  # another run found it in the moment before it was locked, and is removing it
            except OSError:
                break  # this file system has no locks
            if draft.exists():
                break
        yield draft

"""Folder locks, temporary folders that a later start clears, and files that are replaced whole."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from cosim.errors import InputError

_LOCK = ".lock.draft"
_CLAIMED = ".claimed"  # made once the lock is held, so that a folder being made is left alone


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Write to the path given, and `path` is then either the old file or the whole new one."""
    draft = path.with_name(f".{path.name}.draft")
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def locked(folder: Path, wait_s: float = 0) -> Iterator[bool]:
    """Keeps a second process from writing the folder. False where the file system has no locks."""
    from filelock import FileLock, Timeout

    lock = FileLock(folder / _LOCK, timeout=wait_s, thread_local=False)
    try:
        while lock.acquire() and not (folder / _LOCK).exists():  # its last holder removed it
            lock.release()
    except Timeout:
        raise InputError(f"another cosim is writing {folder}; wait for it") from None
    except (OSError, NotImplementedError):
        pass
    try:
        yield lock.is_locked
    finally:
        with suppress(OSError):  # Windows refuses, and there the release removes it
            if lock.is_locked:
                (folder / _LOCK).unlink()
        lock.release()


@contextmanager
def temporary_folder() -> Iterator[Path]:
    root = _roots.get((os.getpid(), tempfile.gettempdir())) or _Root()
    try:
        with tempfile.TemporaryDirectory(dir=root.path, ignore_cleanup_errors=True) as folder:
            yield Path(folder)
    finally:
        del root  # a traceback would keep it


class _Root:
    """Holds a process's temporary folders. A killed process loses its lock, and so its folders."""

    def __init__(self) -> None:
        for folder in Path(tempfile.gettempdir()).glob("cosim-*"):
            with suppress(InputError, OSError):
                if not folder.is_symlink() and (folder / _CLAIMED).exists():
                    with locked(folder) as abandoned:
                        pass
                    if abandoned:
                        shutil.rmtree(folder)
        self.path, cleanup = Path(tempfile.mkdtemp(prefix="cosim-")), ExitStack()
        cleanup.callback(shutil.rmtree, self.path, ignore_errors=True)
        weakref.finalize(self, cleanup.close)
        if cleanup.enter_context(locked(self.path)):
            (self.path / _CLAIMED).touch()
        _roots[os.getpid(), tempfile.gettempdir()] = self


_roots: weakref.WeakValueDictionary[tuple[int, str], _Root] = weakref.WeakValueDictionary()

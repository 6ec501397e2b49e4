"""Writing files so that a failure leaves the old one whole, and taking turns to change one."""

import errno
import os
import stat
import sys
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

_TEMPORARY = ".mgarch_sim-{}.tmp"
# Where files cannot be locked, only age tells a dead writer's file from a live one's.
_SECONDS_UNTIL_ABANDONED = 24 * 3600


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Open a temporary file that replaces `path` once the block ends without an error.

    An existing file keeps its permissions, and the data are never readable more widely on the way.
    A new file follows the umask. What killed writers left in the folder is removed.
    """
    target = Path(path).expanduser()
    if target.exists() and not target.is_file():
        # A pipe or a device is written to, not replaced.
        with target.open("wb") as stream:
            yield stream
        return
    target = target.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    _remove_leftovers(target.parent)
    temporary, descriptor = _create_beside(target)
    try:
        with open(descriptor, "wb") as stream:
            yield stream
            stream.flush()
            _copy_permissions(target, temporary)
            os.fsync(descriptor)
            if sys.platform == "win32":
                stream.close()  # Elsewhere it stays open, and so locked, until it has its name.
            temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
    # The new name survives a power cut only once the folder is synced, which some systems refuse.
    with suppress(OSError), _opened(target.parent, os.O_RDONLY) as folder:
        os.fsync(folder)


@contextmanager
def locked(path: str | os.PathLike[str]) -> Iterator[None]:
    """Wait until no other process or thread is inside `locked(path)`, and keep them out.

    Hold it from reading a file to replacing it; do not nest it. The lock is a hidden file beside
    `path`, removed at the end. That of a killed holder stops nobody. In a missing or read-only
    folder nothing is locked, since there is nothing that this process could replace.
    """
    target = Path(path).expanduser().resolve()
    if not (target.parent.is_dir() and os.access(target.parent, os.W_OK)):
        yield
        return
    # A checksum, because a long name has no room for a suffix.
    name = target.with_name(f".mgarch_sim-{zlib.crc32(os.fsencode(target.name)):08x}.lock")
    # Whoever may write in the folder may replace the file, and so must be able to take the lock.
    writers = target.parent.stat().st_mode & 0o022
    mode = 0o600 | writers | writers << 1
    if not _has_flock(target.parent):
        from filelock import FileLock

        # filelock then locks by other means, and removes its own file.
        with FileLock(name, mode=mode):
            yield
        return
    import fcntl

    while True:
        with open(_open_lock(name, mode), "rb") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            # The last holder may have removed the file: a lock on that one keeps nobody out.
            if _still_names(name, lock.fileno()):
                try:
                    yield
                finally:
                    with suppress(OSError):
                        name.unlink()
                return


def _open_lock(name: Path, mode: int) -> int:
    """Open the lock file, and share it with the folder's group whatever the umask."""
    # NFS locks only a file that is open for writing; elsewhere reading will do. Another user's
    # new file may be closed to both until that user has shared it, so try for two seconds.
    for flags in [os.O_RDWR | os.O_CREAT, os.O_RDONLY] * 100:
        with suppress(PermissionError, FileNotFoundError):
            descriptor = os.open(name, flags | os.O_NOFOLLOW, mode)
            with suppress(OSError):
                os.fchmod(descriptor, mode)
                os.fchown(descriptor, -1, name.parent.stat().st_gid)
            return descriptor
        time.sleep(0.01)
    raise PermissionError(errno.EACCES, "Another user's lock is private; delete it", str(name))


def _create_beside(target: Path) -> tuple[Path, int]:
    """A new temporary file, locked for as long as it is open to show that its writer lives."""
    mode = target.stat().st_mode & 0o600 if target.exists() else 0o666
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
    while True:
        temporary = target.with_name(_TEMPORARY.format(uuid.uuid4().hex))
        try:
            descriptor = os.open(temporary, flags, mode)
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(target)) from None
        # Another writer may have taken it for a leftover before it was locked.
        if _try_lock(descriptor) is not False and _still_names(temporary, descriptor):
            return temporary, descriptor
        os.close(descriptor)


def _remove_leftovers(folder: Path) -> None:
    flags = os.O_RDONLY | getattr(os, "O_NONBLOCK", 0)
    for leftover in folder.glob(_TEMPORARY.format("*")):
        with suppress(OSError):
            with _opened(leftover, flags) as descriptor:
                free = _try_lock(descriptor, shared=True)
                if free:
                    leftover.unlink()
            if free is None and time.time() - leftover.stat().st_mtime > _SECONDS_UNTIL_ABANDONED:
                leftover.unlink()


def _has_flock(folder: Path) -> bool:
    with suppress(OSError), _opened(folder, os.O_RDONLY) as descriptor:
        return _try_lock(descriptor, shared=True) is not None
    return False


def _try_lock(descriptor: int, shared: bool = False) -> bool | None:
    """Whether the lock was free, and is now held; None where the system has no such locks.

    filelock cannot serve here: some of its versions empty the file that they lock.
    """
    if sys.platform == "win32":
        return None
    import fcntl

    try:
        fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except OSError as error:
        return False if error.errno in (errno.EAGAIN, errno.EACCES) else None
    return True


def _copy_permissions(target: Path, temporary: Path) -> None:
    try:
        old = target.stat()
    except FileNotFoundError:
        return
    if sys.platform != "win32":
        # Only root may give a file away, but any member may choose its group.
        for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
            with suppress(OSError):
                os.chown(temporary, owner, group)
    mode = stat.S_IMODE(old.st_mode)
    if temporary.stat().st_gid != old.st_gid:
        # A different group gets no more than everybody else had.
        mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
    temporary.chmod(mode)


def _still_names(path: Path, descriptor: int) -> bool:
    try:
        return os.path.samestat(path.stat(), os.fstat(descriptor))
    except FileNotFoundError:
        return False


@contextmanager
def _opened(path: Path, flags: int) -> Iterator[int]:
    descriptor = os.open(path, flags | getattr(os, "O_NOFOLLOW", 0))
    try:
        yield descriptor
    finally:
        os.close(descriptor)

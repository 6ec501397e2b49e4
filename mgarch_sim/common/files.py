"""Atomic writes and file locking."""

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
# Without file locks, a temporary file counts as abandoned once it is this old.
_SECONDS_UNTIL_ABANDONED = 24 * 3600


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Open a temporary file that replaces `path` once the block ends without an error.

    An existing file keeps its permissions, and the temporary file is never more widely readable. A
    new file follows the umask. Temporary files left in the folder by killed processes are removed.
    """
    target = Path(path).expanduser()
    if target.exists() and not target.is_file():
        # A pipe or a device is written to, not replaced.
        with target.open("wb") as stream:
            yield stream
        return
    target = target.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    _remove_abandoned(target.parent)
    temporary, descriptor = _create_beside(target)
    try:
        with open(descriptor, "wb") as stream:
            yield stream
            stream.flush()
            _copy_permissions(target, temporary)
            os.fsync(descriptor)
            if sys.platform == "win32":
                stream.close()  # Windows cannot rename an open file. Elsewhere it stays locked.
            temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
    # The new name survives a power cut only once the folder is synced, which some systems refuse.
    with suppress(OSError), _opened(target.parent, os.O_RDONLY) as folder:
        os.fsync(folder)


@contextmanager
def locked(path: str | os.PathLike[str]) -> Iterator[None]:
    """Hold an exclusive lock on `path` against other processes and threads, waiting if needed.

    Hold the lock from reading a file until replacing it. It is not reentrant. The lock is a hidden
    file beside `path`, removed at the end; a stale lock file does not block. In a missing or
    read-only folder nothing is locked, since this process could not replace the file.
    """
    target = Path(path).expanduser().resolve()
    if not (target.parent.is_dir() and os.access(target.parent, os.W_OK)):
        yield
        return
    # Named by a checksum, since a long file name may leave no room for a suffix.
    name = target.with_name(f".mgarch_sim-{zlib.crc32(os.fsencode(target.name)):08x}.lock")
    # Anyone who may write in the folder may replace the file, and so must be able to lock it.
    writers = target.parent.stat().st_mode & 0o022
    mode = 0o600 | writers | writers << 1
    if not _has_flock(target.parent):
        from filelock import FileLock

        # Without flock, filelock uses another mechanism and removes the lock file itself.
        with FileLock(name, mode=mode):
            yield
        return
    import fcntl

    while True:
        with open(_open_lock(name, mode), "rb") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            # Retry if the previous holder deleted the file, since its lock then excludes nobody.
            if _is_same_file(name, lock.fileno()):
                try:
                    yield
                finally:
                    with suppress(OSError):
                        name.unlink()
                return


def _open_lock(name: Path, mode: int) -> int:
    """Open the lock file, and share it with the folder's group whatever the umask."""
    # NFS can lock only a file open for writing; elsewhere read-only suffices. Another user's new
    # lock file is inaccessible until that user sets its mode, so retry for two seconds.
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
    """A new temporary file, locked while open so that it is not removed as abandoned."""
    mode = target.stat().st_mode & 0o600 if target.exists() else 0o666
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
    while True:
        temporary = target.with_name(_TEMPORARY.format(uuid.uuid4().hex))
        try:
            descriptor = os.open(temporary, flags, mode)
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(target)) from None
        # Retry if another process removed the file as abandoned before it was locked.
        if _try_lock(descriptor) is not False and _is_same_file(temporary, descriptor):
            return temporary, descriptor
        os.close(descriptor)


def _remove_abandoned(folder: Path) -> None:
    flags = os.O_RDONLY | getattr(os, "O_NONBLOCK", 0)
    for path in folder.glob(_TEMPORARY.format("*")):
        with suppress(OSError):
            with _opened(path, flags) as descriptor:
                free = _try_lock(descriptor, shared=True)
                if free:
                    path.unlink()
            if free is None and time.time() - path.stat().st_mtime > _SECONDS_UNTIL_ABANDONED:
                path.unlink()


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
        # Only root may change the owner, but a member of the group may set the group.
        for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
            with suppress(OSError):
                os.chown(temporary, owner, group)
    mode = stat.S_IMODE(old.st_mode)
    if temporary.stat().st_gid != old.st_gid:
        # If the group changed, it gets no more permissions than other users had.
        mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
    temporary.chmod(mode)


def _is_same_file(path: Path, descriptor: int) -> bool:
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

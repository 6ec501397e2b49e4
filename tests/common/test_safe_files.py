import errno
import os
import stat
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from mgarch_sim.common import files
from mgarch_sim.common.files import atomic_write, locked
from mgarch_sim.common.memory import memory_limit

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="POSIX permissions and signals")


def write(path, content=b"new"):
    with atomic_write(path) as stream:
        stream.write(content)


def mode_of(path):
    return stat.S_IMODE(path.stat().st_mode)


def stuck_inside(manager, path):
    """Another process, which has entered `manager(path)` and stays until its input closes."""
    code = (
        f"import runpy\nwith runpy.run_path({files.__file__!r})[{manager!r}]({str(path)!r}):\n"
        "    print(flush=True)\n    input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    process = subprocess.Popen([sys.executable, "-c", code], **pipes)
    assert process.stdout.readline() == b"\n"
    return process


@pytest.fixture
def target(tmp_path):
    path = tmp_path / "model.npz"
    path.write_bytes(b"old")
    return path


@pytest.fixture
def set_umask():
    before = os.umask(0o022)
    yield os.umask
    os.umask(before)


@pytest.mark.parametrize("mode", [0o600, 0o400, 0o640, 0o666, 0o755])
def test_a_mode_is_kept_and_never_exceeded(target, mode, set_umask):
    target.chmod(mode)
    with atomic_write(target) as stream:
        stream.write(b"new")
        (temporary,) = set(target.parent.iterdir()) - {target}
        assert mode_of(temporary) & ~mode == 0
    assert (mode_of(target), target.read_bytes()) == (mode, b"new")


@pytest.mark.parametrize(("umask", "mode"), [(0o022, 0o644), (0o077, 0o600), (0o002, 0o664)])
def test_a_new_file_follows_the_umask(tmp_path, umask, mode, set_umask):
    set_umask(umask)
    write(tmp_path / "new" / "index.csv")
    assert mode_of(tmp_path / "new" / "index.csv") == mode


def test_the_group_is_kept_or_else_loses_its_rights(target, monkeypatch):
    try:
        os.chown(target, -1, target.stat().st_gid + 1)
    except OSError:
        pytest.skip("this user has no second group")
    target.chmod(0o664)
    group = target.stat().st_gid
    write(target)
    assert (target.stat().st_gid, mode_of(target)) == (group, 0o664)
    monkeypatch.setattr(os, "chown", lambda *_: None)
    write(target)
    assert mode_of(target) == 0o644


def test_a_failure_leaves_the_old_file_alone(target):
    with pytest.raises(TypeError):
        write(target, "not bytes")
    assert list(target.parent.iterdir()) == [target]
    assert target.read_bytes() == b"old"


def test_the_data_are_synced_before_the_rename_and_the_folder_after(target, monkeypatch):
    synced = []
    monkeypatch.setattr(
        os, "fsync", lambda fd: synced.append((os.fstat(fd).st_ino, target.read_bytes()))
    )
    write(target)
    assert synced == [(target.stat().st_ino, b"old"), (target.parent.stat().st_ino, b"new")]


def test_a_link_or_a_pipe_is_written_through(target):
    link, pipe = target.with_name("link"), target.with_name("pipe")
    link.symlink_to(target)
    write(link)
    assert link.is_symlink()
    assert target.read_bytes() == b"new"
    os.mkfifo(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write(pipe)
        assert reader.read() == b"new"


def test_a_live_writers_file_stays_and_a_killed_ones_goes(target):
    bystander = target.with_name(".other.tmp")
    bystander.touch()
    with stuck_inside("atomic_write", target) as writer:
        write(target)
        assert len(list(target.parent.iterdir())) == 3
        writer.kill()
    write(target)
    assert set(target.parent.iterdir()) == {target, bystander}


def test_without_locks_only_old_leftovers_go(target, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "no locks on this file system")

    monkeypatch.setattr("fcntl.flock", refuse)
    old, recent = (target.with_name(f".mgarch_sim-{name}.tmp") for name in "ab")
    old.touch(), recent.touch(), os.utime(old, (0, 0))
    write(target)
    assert set(target.parent.iterdir()) == {target, recent}


def test_many_writers_at_once_all_finish(target):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: write(target, bytes([n]) * 1000), range(60)))
    assert list(target.parent.iterdir()) == [target]
    assert len(set(target.read_bytes())) == 1


def test_under_the_lock_no_update_is_lost(target):
    def append(_):
        with locked(target):
            before = target.read_bytes()
            time.sleep(0.002)
            write(target, before + b"+")

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(append, range(20)))
    assert target.read_bytes() == b"old" + b"+" * 20
    assert list(target.parent.iterdir()) == [target]


def test_a_second_process_waits_until_the_holder_is_gone(target):
    def enter():
        with locked(target):
            return True

    with ThreadPoolExecutor(1) as pool, stuck_inside("locked", target) as holder:
        waiter = pool.submit(enter)
        with pytest.raises(TimeoutError):
            waiter.result(timeout=0.2)
        with locked(target.with_name("another.npz")):
            holder.kill()
        assert waiter.result(timeout=30)
    assert list(target.parent.iterdir()) == [target]


def test_a_missing_or_read_only_folder_gets_no_lock_file(target, monkeypatch):
    with locked(target.parent / "typo" / "model.npz"):
        assert list(target.parent.iterdir()) == [target]
    monkeypatch.setattr(os, "access", lambda *_: False)  # Permissions do not bind root.
    with locked(target):
        assert list(target.parent.iterdir()) == [target]


def test_a_folders_group_can_take_the_lock_whatever_the_umask(target, set_umask):
    set_umask(0o077)
    target.chmod(0o644)
    target.parent.chmod(0o775)
    with locked(target):
        (lock,) = target.parent.glob("*.lock")
        assert (mode_of(lock), lock.stat().st_gid) == (0o660, target.parent.stat().st_gid)


def test_a_lock_file_that_can_only_be_read_is_waited_for(target, monkeypatch):
    def enter():
        with locked(target):
            return True

    def open_as_another_user(path, flags, mode=0o777, opener=os.open):
        if flags & os.O_RDWR and os.path.exists(path):
            raise PermissionError
        return opener(path, flags, mode)

    with ThreadPoolExecutor(1) as pool, locked(target):
        monkeypatch.setattr(os, "open", open_as_another_user)
        waiter = pool.submit(enter)
        with pytest.raises(TimeoutError):
            waiter.result(timeout=0.1)
        monkeypatch.undo()
    assert waiter.result(timeout=30)


def test_memory_is_the_machines_on_windows_too(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(total=3 * 10**8))
    assert memory_limit() == 3 * 10**8

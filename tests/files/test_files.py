"""Writes are all or nothing."""

import errno
import fcntl
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

import pytest

import headfem as hf
from headfem.files.atomic import staged_file, staged_folder


def contents(folder):
    return {path.name: path.is_file() and path.read_text() for path in folder.iterdir()}


def test_a_full_disk_leaves_the_old_file_and_no_new_folder(tmp_path):
    (tmp_path / "a").write_text("old")
    for folder in (tmp_path, tmp_path / "new/deeper"):
        with (
            pytest.raises(hf.HeadFemError, match=f"in {folder}: No space"),
            staged_folder(folder) as stage,
            staged_file(stage / "a") as file,
        ):
            file.write_text("half")
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    assert contents(tmp_path) == {"a": "old"}


def test_ctrl_c_waits_until_all_files_are_in_place(tmp_path, monkeypatch):
    replace = Path.replace

    def interrupted(*paths):
        signal.raise_signal(signal.SIGINT)
        return replace(*paths)

    monkeypatch.setattr(Path, "replace", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt), staged_folder(tmp_path) as stage:
        for name in "ab":
            (stage / name).write_text(name)
    signal.signal(signal.SIGINT, before)
    assert contents(tmp_path) == {"a": "a", "b": "b"}


def test_what_a_killed_run_left_goes_and_a_running_one_stays(tmp_path):
    (tmp_path / ".headfem-unfinished-killed").mkdir()
    with staged_file(tmp_path / "a") as first:
        first.write_text("a")
        with staged_file(tmp_path / "b") as second:
            second.write_text("b")
    assert contents(tmp_path) == {"a": "a", "b": "b"}


def test_a_stage_of_another_host_stays_for_a_day_though_its_lock_is_free(tmp_path, monkeypatch):
    """Some clusters' disks keep each host's locks apart."""
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    with staged_file(tmp_path / "a") as first:
        first.write_text("a")
        monkeypatch.setattr(socket, "gethostname", lambda: "another host")
        with staged_file(tmp_path / "b") as second:
            second.write_text("b")
        left = tmp_path / f"{first.parents[1].name}0"
    left.mkdir()
    os.utime(left, (0, 0))
    with staged_file(tmp_path / "c") as third:
        third.write_text("c")
    assert contents(tmp_path) == {"a": "a", "b": "b", "c": "c"}


def test_runs_that_write_one_folder_at_once_leave_the_files_of_one(tmp_path):
    def write(text):
        with staged_folder(tmp_path) as stage:
            for name in "abc":
                (stage / name).write_text(text)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(write, map(str, range(40))))
    assert sorted(contents(tmp_path)) == list("abc")
    assert len(set(contents(tmp_path).values())) == 1


def test_a_folder_in_the_way_stops_all_the_files(tmp_path):
    (tmp_path / "b").mkdir()
    with pytest.raises(hf.HeadFemError, match="it is a folder"), staged_folder(tmp_path) as stage:
        for name in "ab":
            (stage / name).write_text(name)
    assert contents(tmp_path) == {"b": False}


# Forks a writer for each line that it is sent. That one kills itself before its nth change on disk.
WRITER = """
import errno, os, signal, sys
from headfem.files.atomic import staged_folder

def audit(event, _):
    global left
    if event in ("os.link", "os.symlink") and links == "no":
        raise OSError(errno.EPERM, "no links")
    if event in ("os.link", "os.symlink", "os.rename", "os.remove", "os.mkdir", "os.rmdir"):
        if (left := left - 1) < 0:
            os.kill(os.getpid(), signal.SIGKILL)

for line in sys.stdin:
    folder, left, links, names = line.rstrip().split("|")
    if not (child := os.fork()):
        left = int(left)
        os.chdir(folder)
        sys.addaudithook(audit)
        with staged_folder(".") as stage:
            for name in names:
                (stage / name).write_text("new")
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
"""
OLD = {"a": "old", "c": "old", "notes": "mine", "more/notes": "mine"}
NEW = OLD | {"a": "new", "b": "new", "c": "new"}


@pytest.fixture(scope="module")
def killed():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", WRITER], **pipes) as writer:

        def killed(*job):
            print(*job, sep="|", file=writer.stdin, flush=True)
            status = int(writer.stdout.readline())
            assert status in (0, -signal.SIGKILL)
            return bool(status)

        yield killed


def shown(folder):
    return {name: (folder / name).read_text() for name in NEW if (folder / name).exists()}


@pytest.mark.parametrize("links", ["yes", "no"])
def test_a_hard_kill_at_any_step_leaves_the_old_set_or_the_new(tmp_path, killed, links):
    outcomes = []
    for step in count():
        (tmp_path / str(step) / "more").mkdir(parents=True)
        folder = tmp_path / str(step)
        inode = folder.stat().st_ino
        for name, text in OLD.items():
            (folder / name).write_text(text)
        cut_short = killed(folder, step, links, "abc")
        seen = [shown(folder)]
        for later in count():  # the next write clears up, and is itself killed at every step
            again = killed(folder, later, links, "z")
            seen.append(shown(folder))
            if not again:
                break
        assert seen[-1] in (OLD, NEW)
        assert links == "no" or all(state == seen[-1] for state in seen)
        assert {path.name for path in folder.iterdir()} == {n.split("/")[0] for n in seen[-1]} | {
            "z"
        }
        assert not any(path.is_symlink() for path in folder.iterdir())
        assert folder.stat().st_ino == inode  # a shell that is in the folder stays in it
        outcomes.append(seen[-1] == NEW)
        if not cut_short:
            break
    assert outcomes == sorted(outcomes) and not outcomes[0] and all(outcomes[-4:])

"""Writes are all or nothing."""

import errno
import os
import signal
from pathlib import Path

import pytest

import headfem as hf
from headfem.io.files import staged_file, staged_folder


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


def test_a_folder_in_the_way_stops_all_the_files(tmp_path):
    (tmp_path / "b").mkdir()
    with pytest.raises(hf.HeadFemError, match="it is a folder"), staged_folder(tmp_path) as stage:
        for name in "ab":
            (stage / name).write_text(name)
    assert contents(tmp_path) == {"b": False}

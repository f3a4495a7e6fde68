"""Jobs that start and fail side by side leave each other's folders alone."""

import errno
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest

from hil.errors import InputError
from hil.store import folder as folders


def claim(out, parent="runs"):
    return folders.claim(out, parent=str(parent), name="street")


def test_a_job_that_fails_does_not_remove_the_folder_that_another_is_waiting_for(tmp_path):
    out, failed = tmp_path / "out", threading.Event()

    def second():
        with claim(out) as folder:
            assert failed.wait(20)
            (folder / "result").touch()

    with ThreadPoolExecutor() as pool:
        with suppress(InputError), claim(out):
            waiting = pool.submit(second)
            failed.wait(0.1)
            raise InputError("bad input")
        failed.set()
        waiting.result()
    assert [path.name for path in out.iterdir()] == ["result"]


def test_two_jobs_never_share_a_folder_that_is_still_empty(tmp_path, monkeypatch):
    monkeypatch.setattr(folders, "_WAIT_S", 0)
    with claim(tmp_path / "out") as folder:
        with pytest.raises(InputError, match="Another job is starting"), claim(folder):
            pass
        assert folder.is_dir()
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("out", [None, "runs/mine"])
def test_a_job_starts_although_a_failing_one_has_just_removed_the_parent(tmp_path, monkeypatch, out):
    parent, mkdir, removals = tmp_path / "runs", Path.mkdir, []

    def mkdir_then_lose_it(path, *arguments, **keywords):
        mkdir(path, *arguments, **keywords)
        if path == parent and len(removals) < 3:
            removals.append(path.rmdir())

    monkeypatch.setattr(Path, "mkdir", mkdir_then_lose_it)
    with claim(out and tmp_path / out, parent) as folder:
        assert folder.is_dir() and folder.parent == parent and len(removals) == 3


def test_the_claim_of_a_killed_job_blocks_nobody_and_a_users_own_folder_stays(tmp_path):
    (tmp_path / ".claimed").touch()
    with claim(tmp_path):
        pass
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("make", [Path.touch, lambda path: path.symlink_to("nowhere")])
def test_what_is_no_folder_is_refused(tmp_path, make):
    make(tmp_path / "out")
    with pytest.raises(InputError, match="already exists"), claim(tmp_path / "out"):
        pass


def test_a_read_only_folder_is_named_in_the_error(tmp_path, monkeypatch):
    def refuse(path, *_):  # no mode of the folder would stop root
        raise PermissionError(errno.EACCES, "Permission denied", str(path))

    monkeypatch.setattr(Path, "open", refuse)
    with pytest.raises(InputError) as raised, claim(tmp_path):
        pass
    assert str(raised.value) == f"{tmp_path}: Permission denied"

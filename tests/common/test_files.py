"""Replacing a file changes its contents and nothing else."""

import os
import stat
import sys

import pytest
from blockcost.common import files
from blockcost.common.errors import InputError

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX links and modes")


@posix
@pytest.mark.parametrize("target_exists", [True, False])
def test_a_link_stays_a_link(tmp_path, target_exists):
    link, target = tmp_path / "link", tmp_path / "elsewhere" / "target"
    target.parent.mkdir()
    link.symlink_to(target)
    if target_exists:
        target.write_text("old")
    files.write_atomically(link, "new")
    assert (link.is_symlink(), target.read_text()) == (True, "new")


@posix
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o755])
def test_the_mode_is_kept(tmp_path, mode):
    path = tmp_path / "file"
    path.touch()
    path.chmod(mode)
    files.write_atomically(path, "new")
    assert stat.S_IMODE(path.stat().st_mode) == mode


def test_a_new_file_has_the_usual_mode(tmp_path):
    (tmp_path / "usual").touch()
    files.write_atomically(tmp_path / "new", "new")
    assert (tmp_path / "new").stat().st_mode == (tmp_path / "usual").stat().st_mode


@posix
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        files.write_atomically(pipe, "new")
        assert (reader.read(), pipe.is_fifo()) == ("new", True)


def test_a_failed_write_leaves_the_old_file_alone(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "file").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match=r"file: cannot write.*no space left"):
        files.write_atomically(path, "new")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_a_denied_folder_is_tried_once(tmp_path, monkeypatch):
    attempts = []

    def denied(path, *_, **__):
        attempts.append(path)
        raise PermissionError(13, "Permission denied")

    with monkeypatch.context() as patch, pytest.raises(InputError, match="permission denied"):  # noqa: PT012
        patch.setattr(os, "open", denied)
        files.prepare_folder(tmp_path)
    assert len(attempts) == 1

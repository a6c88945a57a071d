"""The progress bar, and pipes whose reader has left."""

import io
import os
import subprocess
import sys

import pytest

from blockcost.cli import console


class Screen(io.StringIO):
    def __init__(self, is_terminal):
        super().__init__()
        self.isatty = lambda: is_terminal


def shown(monkeypatch, steps, *, is_terminal=True, quiet_seconds=-1):
    monkeypatch.setenv("TERM", "xterm")
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(sys, "stderr", screen := Screen(is_terminal))
    monkeypatch.setattr(console, "_QUIET_SECONDS", quiet_seconds)
    with console.Terminal() as terminal:
        for step in steps:
            terminal.progress(*step)
    return screen.getvalue()


@pytest.mark.parametrize("last", [[("Sweeping", 1)], []], ids=["finished", "interrupted"])
def test_the_bar_follows_the_outermost_work_and_is_then_removed(monkeypatch, last):
    text = shown(monkeypatch, [("Sweeping", 0.25), ("Simulating", 0.9), ("Simulating", 1), *last])
    assert ("Sweeping" in text, "25%" in text) == (True, True)
    assert ("Simulating" in text, "90%" in text) == (False, False)
    cursor_shown, line_erased = "\x1b[?25h", "\x1b[2K"
    assert cursor_shown in text
    assert text.endswith(line_erased)


@pytest.mark.parametrize("where", [{"is_terminal": False}, {"quiet_seconds": 3600}])
def test_no_bar_in_a_file_or_for_short_work(monkeypatch, where):
    assert shown(monkeypatch, [("Simulating", 0.5), ("Simulating", 1)], **where) == ""


def test_a_remark_is_made_once(capsys):
    terminal = console.Terminal()
    terminal.status("Compiling"), terminal.status("Compiling")
    assert capsys.readouterr().err == "Compiling\n"


@pytest.mark.skipif(sys.platform == "win32", reason="a closed pipe is another error there")
@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        ("--help", 0),
        ("plan --load 10 --max-blocking 0.02", 0),
        ("plan --load 10 --max-blocking 0.02 --json", 0),
        ("plan --no-such-flag", 2),
    ],
)
def test_a_reader_that_has_left_does_not_change_the_exit_status(arguments, status):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer) as pipe:
        command = [sys.executable, "-m", "blockcost", *arguments.split()]
        assert subprocess.run(command, stdout=pipe, stderr=pipe).returncode == status

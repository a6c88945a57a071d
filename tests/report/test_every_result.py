"""Showing a result, in any form, never solves or simulates."""

import importlib
import sys

import every_command
import pytest
from blockcost.report import figures
from support import cli

COMPUTING = ("blockcost.analytic.", "blockcost.sim.", "blockcost.common.compiler.")


def computing_done_by(action):
    """Return the functions of the solvers, engines and kernels that `action` calls."""
    called = set()

    def note(frame, *_):
        if (module := frame.f_globals.get("__name__", "")).startswith(COMPUTING):
            called.add(f"{module}.{frame.f_code.co_qualname}")

    debugger = sys.gettrace()
    sys.settrace(note)
    try:
        action()
    finally:
        sys.settrace(debugger)
    return called


@pytest.mark.parametrize("command", every_command.COMMANDS)
def test_showing_a_result_computes_nothing(command, tmp_path, monkeypatch, capsys):
    results = []
    monkeypatch.chdir(tmp_path)
    every_command.write_inputs(tmp_path)
    app = importlib.import_module("blockcost.cli.app")
    monkeypatch.setattr(app, "_print", lambda result, **_: results.append(result))
    # The charts are still drawn. Turning them into pixels is slow, and runs no code of ours.
    monkeypatch.setattr(figures, "render", lambda *_: b"")
    assert computing_done_by(lambda: cli(capsys, *command.split()))
    (result,) = results

    def show():
        result.to_dict(), result.to_frame(), repr(result), result._repr_html_()
        result.save(tmp_path / "saved")

    assert computing_done_by(show) == set()


def test_every_command_is_tried():
    app = importlib.import_module("blockcost.cli.app").app
    commands = {name for name in app if not name.startswith("-")} - {"init"}
    assert {command.split()[0] for command in every_command.COMMANDS} == commands

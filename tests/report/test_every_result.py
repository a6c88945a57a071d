"""What holds for the result of every command."""

import dataclasses
import importlib
import pickle
import sys
import warnings

import every_command
import numpy as np
import pandas as pd
import pytest
from blockcost.report import figures
from matplotlib.figure import Figure
from pydantic import BaseModel

from blockcost.api.result import page_of
from blockcost.cli import main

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


@pytest.fixture(scope="module", params=every_command.COMMANDS)
def result(request, tmp_path_factory):
    results = []
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("inputs"))
        every_command.write_inputs(folder)
        app = importlib.import_module("blockcost.cli.app")
        patch.setattr(app, "_print", lambda result, **_: results.append(result))
        assert main(request.param.split()) == 0
    return results[0]


def test_computing_is_noticed():
    assert computing_done_by(lambda: main(["solve", "--example", "link"]))


def test_showing_a_result_computes_nothing(result, tmp_path, monkeypatch):
    # The charts are still drawn. Turning them into pixels is slow, and runs no code of ours.
    monkeypatch.setattr(figures, "render", lambda *_: b"")

    def show():
        result.to_dict(), result.to_frame(), repr(result), result._repr_html_()
        result.save(tmp_path / "saved")

    assert computing_done_by(show) == set()


def vandalise(value):
    """Try to change everything that can be reached through public attributes."""
    if isinstance(value, dict):
        for item in value.values():
            vandalise(item)
        with pytest.raises(TypeError, match="read-only"):
            value["other"] = 0
    elif isinstance(value, list | tuple):
        for item in value:
            vandalise(item)
        if isinstance(value, list):
            value.clear()
    elif isinstance(value, np.ndarray):
        assert not value.flags.writeable
    elif isinstance(value, pd.DataFrame):
        value["other"] = 0
    elif dataclasses.is_dataclass(value) or isinstance(value, BaseModel):
        for name in getattr(value, "__dataclass_fields__", None) or type(value).model_fields:
            if not name.startswith("_"):
                vandalise(getattr(value, name))
                with pytest.raises((AttributeError, ValueError)):
                    setattr(value, name, None)


def test_a_result_cannot_be_changed(result):
    before = pickle.dumps((result.to_dict(), result.to_frame().to_csv(), repr(result)))
    vandalise(result)
    vandalise(result.to_frame())
    for part in result.to_dict().values():
        if isinstance(part, dict | list):
            part.clear()
    assert (result.to_dict(), result.to_frame().to_csv(), repr(result)) == pickle.loads(before)


def test_each_chart_can_be_drawn_on_a_users_axes_with_a_log_scale(result):
    for chart in page_of(result).charts:
        axes = Figure().subplots()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result.plot(chart.name, classes=chart.classes[:1] or None, log=True, ax=axes)
        stays_linear = ["stays linear" in str(warning.message) for warning in caught]
        assert all(stays_linear), caught[0]
        scales = (axes.get_xscale(), axes.get_yscale())
        assert ("log" in scales) == bool(chart.scalable and not stays_linear), chart.name
        assert axes.has_data(), chart.name
        assert axes.get_title().strip()[0] != "(", chart.name


def test_every_command_is_tried():
    app = importlib.import_module("blockcost.cli.app").app
    commands = {name for name in app if not name.startswith("-")} - {"init"}
    assert {command.split()[0] for command in every_command.COMMANDS} == commands

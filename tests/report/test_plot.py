"""A user's choice of charts, classes, scales and axes."""

import json
import pickle
from functools import partial

import matplotlib
import pytest
from blockcost.report.page import Chart
from blockcost.report.plot import plot
from matplotlib.figure import Figure
from support import system

import blockcost as bc

LINES = {"voice": [1e-4, 1e-2], "video": [1e-3, 0.5]}


def draw_lines(classes, axes):
    for name in classes:
        axes.plot([1, 100], LINES[name], label=name)
    axes.set(title="5% of a_b", ylim=(0, 1))


CHARTS = [
    Chart("change", "", lambda axes: axes.plot([1, 2], [-1, 1])),
    Chart("blocking", "", partial(draw_lines, ["video"]), list(LINES), draw_lines),
    Chart("tail", "", lambda axes: axes.semilogy([1, 2], [1, 1e-9])),
]


def drawn(chart=None, classes=None, log=None, ax=None):
    return plot(CHARTS, chart, classes, log, ax).axes


def labels(axes):
    return [line.get_label() for line in axes.lines]


def test_charts_are_chosen_by_name_in_the_order_given():
    assert len(drawn()) == 3
    assert [axes.get_yscale() for axes in drawn(["Tail", "change"])] == ["log", "linear"]


def test_classes_are_chosen_and_other_charts_left_out():
    assert [labels(axes) for axes in drawn(classes="voice")] == [["voice"]]
    assert [labels(axes) for axes in drawn(classes=("video", "voice"))] == [["video", "voice"]]


@pytest.mark.parametrize(
    ("chart", "log", "scales"),
    [
        ("blocking", True, ("linear", "log")),
        ("blocking", "x", ("log", "linear")),
        ("blocking", "xy", ("log", "log")),
        ("tail", None, ("linear", "log")),
        ("tail", "x", ("log", "log")),
        ("tail", False, ("linear", "linear")),
    ],
)
def test_scales(chart, log, scales):
    (axes,) = drawn(chart, log=log)
    assert (axes.get_xscale(), axes.get_yscale()) == scales


def test_negative_values_are_not_hidden_by_a_log_scale():
    with pytest.warns(bc.BlockcostWarning, match="'change' has negative values"):
        assert drawn("change", log=True)[0].get_yscale() == "linear"


@pytest.mark.filterwarnings("error")
def test_a_second_chart_on_a_users_axes_keeps_the_scale_and_shows_both():
    axes = Figure().subplots()
    drawn("blocking", "video", True, axes)
    assert drawn("blocking", "voice", None, axes) == [axes]
    low, high = axes.get_ylim()
    assert (labels(axes), axes.get_yscale()) == (["video", "voice"], "log")
    assert 1e-5 < low < 1e-4 < 0.5 < high < 1


def test_a_users_axes_keep_their_style_but_labels_are_not_read_as_tex():
    with matplotlib.rc_context({"text.usetex": True, "axes.titlesize": 7}):
        grid = Figure().subfigures(2)[0].subplots(1, 2)
        figure = plot(CHARTS, None, None, None, grid)
    assert isinstance(figure, Figure)
    assert (grid[1].title.get_fontsize(), grid[1].title.get_usetex()) == (7, False)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"chart": "tails"}, "chart: unknown chart 'tails'; did you mean 'tail'"),
        ({"chart": 1}, "use one of 'change', 'blocking', 'tail'"),
        ({"classes": []}, "classes: the list is empty"),
        ({"classes": "data"}, "classes: unknown class 'data'"),
        ({"chart": "tail", "classes": "voice"}, "nothing in 'tail' is drawn by class"),
        ({"log": "z"}, "log: 'z' is not a choice"),
        ({"ax": Figure()}, "is not matplotlib axes"),
        ({"chart": ["tail", "change"], "ax": Figure().subplots()}, "2 charts need as many axes"),
    ],
)
def test_a_bad_choice_is_named(arguments, words):
    with pytest.raises(bc.InputError, match=words):
        drawn(**arguments)


def test_a_results_tables_work_wherever_a_dict_does():
    blocking = bc.solve(system(1, (1, 1))).blocking
    assert json.loads(json.dumps(blocking)) == pickle.loads(pickle.dumps(blocking)) == {"a": 0.5}
    copy = blocking.copy()
    copy["b"] = 1
    assert copy == blocking | {"b": 1}

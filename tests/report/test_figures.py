"""Drawing neither depends on nor disturbs the settings of the process around it."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import pytest
from blockcost.common.feedback import collected_warnings
from blockcost.report import figures, html
from blockcost.report.page import Chart, Page, Table, interval

import blockcost as bc


def picture(title="A title", kind="png", then=lambda: None):
    def draw(axes):
        axes.semilogy([1, 2], [1e-3, 1])
        axes.set(title=title)
        axes.figure.canvas.mpl_connect("draw_event", lambda _: then())

    return figures.render(figures.draw([Chart("name", "A caption", draw)]), kind)


def test_threads_draw_alike_and_leave_warnings_and_settings_as_they_were():
    settings, show = dict(matplotlib.rcParams.copy()), warnings._showwarnmsg_impl
    with ThreadPoolExecutor(3) as pool:
        assert len(set(pool.map(picture, ["A title"] * 3))) == 1
    assert warnings._showwarnmsg_impl is show
    assert matplotlib.rcParams["font.size"] == settings["font.size"] != 10.5


def test_a_warning_given_while_drawing_is_not_swallowed():
    with pytest.warns(UserWarning, match="someone else's"):
        picture(then=lambda: warnings.warn("someone else's", stacklevel=1))


def test_a_users_tex_setting_is_ignored():
    usual = picture("5% of a_b & c", "svg")
    with matplotlib.rc_context({"text.usetex": True}):
        assert picture("5% of a_b & c", "svg") == usual


@pytest.mark.parametrize(("title", "count"), [("λ\nés", 0), ("\U0010fffd\U0010fffc", 1)])
def test_letters_that_no_font_has_get_one_warning(title, count):
    with warnings.catch_warnings(record=True) as others, collected_warnings(quiet=True) as ours:
        picture(title)
    assert (len(ours), others) == (count, [])


def test_only_an_estimate_is_laid_out_as_one():
    cell = pickle.loads(pickle.dumps(interval(bc.Estimate(2, 1, 3))))
    table = Table("", ["", "", ""], [["", cell, "7 (8 to 9)"]])
    text = html.fragment(Page("", "", [table]), [])
    assert cell == "2 (1 to 3)"
    assert '<td>2 <span class="interval">(1 to 3)</span></td>' in text
    assert "<td>7 (8 to 9)</td>" in text

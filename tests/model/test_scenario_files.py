import math

import pytest
from blockcost.model import units
from blockcost.model.compiled import compile_scenario
from blockcost.model.scenario_file import loads
from hypothesis import given
from hypothesis import strategies as st
from support import REFERENCE, reference, system

import blockcost as bc

LINK = (REFERENCE / "link.toml").read_text()
WARD = """capacity = 4
horizon = "1 d"
start = { "Réa" = 1 }
[policy]
kind = "trunk-reservation"
reserve = { "Réa" = 1 }
[[classes]]
name = "Réa"
arrival_rate = "12/h"
mean_holding = "30 min"
"""


def load_bytes(tmp_path, data):
    (tmp_path / "s.toml").write_bytes(data)
    return bc.load(tmp_path / "s.toml")


@pytest.mark.parametrize(
    "data",
    [
        WARD.encode("utf-8-sig"),
        WARD.encode("utf-16"),
        WARD.encode("utf-16-le"),
        WARD.encode("utf-16-be"),
        WARD.encode("utf-32"),
        WARD.encode("cp1252"),
        WARD.replace("\n", "\r\n").encode(),
        WARD.replace("\n", "\r").encode(),
        WARD.replace('name = "Réa"', 'name = "Re\u0301a"').encode(),
        WARD.replace("capacity", "Capacity").replace("classes", "CLASSES").encode(),
        WARD.replace("trunk-reservation", "Trunk-Reservation").replace("kind", "Kind").encode(),
        WARD.replace("30 min", "30 MIN").replace("12/h", "12 per Hour").encode(),
        ("version = 1\n" + WARD).encode(),
    ],
)
def test_a_file_as_people_save_it_reads_like_the_clean_one(tmp_path, data):
    assert load_bytes(tmp_path, data) == loads(WARD)


def test_a_guessed_encoding_is_announced(tmp_path):
    with pytest.warns(bc.BlockcostWarning, match="cp1252"):
        load_bytes(tmp_path, WARD.encode("cp1252"))


def test_class_names_in_other_tables_may_differ_in_case():
    model = compile_scenario(loads(WARD.replace('{ "Réa" = 1 }', '{ "RÉA" = 1 }')))
    assert (model.start.tolist(), model.occupancy_limit.tolist()) == ([1], [[2]])


def test_units_become_hours():
    ward = loads(WARD)
    assert (ward.horizon, ward.classes[0].arrival_rate, ward.classes[0].mean_holding) == (
        24,
        12,
        0.5,
    )
    assert units.rate("5/15 min") == 20


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("arrival_rate = 6", "arrival_rate = -6", ["voice", "arrival_rate", "negative"]),
        ("arrival_rate = 6", "arrival_rate = nan", ["voice", "arrival_rate", "finite"]),
        ("horizon = 10", "horizon = inf", ["horizon", "finite"]),
        ("horizon = 10", "horizon = 0", ["horizon", "above 0"]),
        ("horizon = 10", "", ["horizon", "missing"]),
        ("capacity = 20", 'capacity = "many"', ["capacity", "is text"]),
        ("capacity = 20", "capacity = true", ["capacity", "not a number"]),
        ("capacity = 20", "capacity = " + "9" * 400, ["capacity", "too large"]),
        ("capacity = 20", "capacity = 1e25", ["capacity", "common step"]),
        ("mean_holding = 2", "mean_holding = 2,5", ["line", "decimal comma"]),
        ("mean_holding = 2", 'mean_holding = "2,500 h"', ["video", "2500 or 2.5"]),
        ("mean_holding = 2", 'mean_holding = "2 h"', ["video", "mean_holding", "units"]),
        ("mean_holding = 2", 'mean_holding = "2 m"', ["video", "unit of time", "min"]),
        ("mean_holding = 2", "mean_holdng = 2", ["video", "did you mean 'mean_holding'"]),
        ("mean_holding = 2", "mean_holding = 2 h", ["line", "quotes"]),
        ('"video"', '"voice"', ["'voice'", "2 times"]),
        ('"video"', '"\\u001b[2J"', ["control character"]),
        ('"stationary"', "{ vioce = 1 }", ["start", "did you mean 'voice'"]),
        ('"stationary"', "{ video = 7 }", ["start", "21 units", "fewer"]),
        ('"stationary"', "{ video = 1.5 }", ["start", "whole"]),
        (
            '"stationary"',
            '"stationary"\npolicy = { kind = "thresholds", limits = { x = 1 } }',
            ["limits", "'x'"],
        ),
        (
            '"stationary"',
            '"stationary"\npolicy = { reserve = { voice = 1 } }',
            ["trunk-reservation"],
        ),
        ('"stationary"', '"stationary"\nversion = 2', ["upgrade"]),
        ('"stationary"', '"stationary"\ndemand = { period = 1 }', ["demand", "cv or profiles"]),
        ("size = 3", "size = { cpu = 3 }", ["video", "size", "one number"]),
        ("capacity = 20", "capacity = { a = 1, b = 2 }", ["voice", "size", "table"]),
        ("size = 3", 'holding = { law = "gamma" }', ["video", "needs cv"]),
        ("capacity = 20", "capacity = " + "[" * 5000 + "]" * 5000, ["nested"]),
        ("capacity = 20", "a" + ".a" * 50_000 + " = 1", ["nested"]),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_scenario_gets_one_message_with_the_place_and_the_mend(tmp_path, old, new, words):
    with pytest.raises(bc.InputError) as refusal:
        load_bytes(tmp_path, LINK.replace(old, new).encode())
    message = str(refusal.value)
    assert "\n" not in message
    assert [word for word in ["s.toml", *words] if word not in message] == []


@pytest.mark.parametrize(
    ("data", "word"),
    [
        (b"", "empty"),
        (b"# nothing", "no keys"),
        (bytes(range(256)), "binary"),
        (b"#" * 2**23, "limit"),
    ],
    ids=["empty", "comment", "binary", "huge"],
)
def test_a_file_that_is_no_scenario_is_named_as_such(tmp_path, data, word):
    with pytest.raises(bc.InputError, match=f"s.toml.*{word}"):
        load_bytes(tmp_path, data)


def test_decimal_sizes_and_costs_find_their_common_step():
    model = compile_scenario(system(7.6, (2, 1, 1.5, 2.5), (3, 1, 0.75, 0.1), (1, 1, 2.25, 1 / 3)))
    assert (model.size.ravel().tolist(), model.capacity.tolist()) == ([2, 1, 3], [10])
    assert model.cost_steps.tolist() == [75, 3, 10]


def test_saving_never_overwrites_unasked_and_leaves_no_scraps(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text("precious")
    with pytest.raises(bc.InputError, match="exists already"):
        bc.save(reference("link"), path)
    assert path.read_text() == "precious"
    bc.save(reference("link"), path, overwrite=True)
    assert (bc.load(path), list(tmp_path.iterdir())) == (reference("link"), [path])


@pytest.mark.parametrize("parse", [units.duration, units.rate])
@given(
    text=st.text()
    | st.from_regex(r"[-+\d.,e ]{1,12}(/|per )?[\d. ]{0,3}(h|min|s|x)", fullmatch=True)
)
def test_any_text_parses_or_gets_the_clear_error(parse, text):
    try:
        value = parse(text)
    except bc.InputError:
        return
    assert 0 <= value < math.inf
    assert parse(units.written(units.scaled(value, 1.0))) == value

"""A scenario with waiting, retries, overflow and schedules, as people really write one."""

import json

import pytest
from blockcost.common.feedback import collected_warnings
from blockcost.model.scenario_file import as_table, loads

import blockcost as bc

CENTRE = """\
capacity = { agents = { every = "8 h", units = [4, 10, 6] }, partner = 3 }
horizon = "1 d"

[queue]
order = "first-come"

[[classes]]
name = "sales"
arrival_rate = "120/h"
mean_holding = "4.5 min"
size = { agents = 1 }
blocking_cost = 1250.5
overflow = [{ size = { partner = 1 }, cost = 3 }]
wait = { mean_patience = "90 s" }
retry = { probability = 0.6, mean_delay = "2 min", backoff = 2 }
batch = { counts = [1, 4], shares = [0.7, 0.3] }
# more
"""


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0.6", '"60%"'),
        ("[0.7, 0.3]", '["70%", "30%"]'),
        ("1250.5", '"$1,250.50"'),
        ('"120/h"', '"120 calls an hour"'),
        ('"4.5 min"', "00:04:30"),
        ('"4.5 min"', "“4.5 min”"),
        ("horizon = ", "horizon\xa0=\xa0"),
        ("mean_patience", "Mean-Patience"),
        ('"first-come"', '"FIFO"\nplaces = "unlimited"'),
        ("backoff = 2", 'backoff = "2x", max_attempts = inf'),
        (CENTRE, f"```toml\n{CENTRE}```\n"),
        (CENTRE, json.dumps(as_table(loads(CENTRE)))),
        (CENTRE, json.dumps({"format_version": 1, "scenario": as_table(loads(CENTRE))})),
    ],
    ids=lambda text: text[:20],
)
def test_another_way_of_writing_it_means_the_same(old, new):
    assert old in CENTRE
    assert loads(CENTRE.replace(old, new)) == loads(CENTRE)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("# more", "capacity = 3", "capacity is written below [[classes]]"),
        ("order =", "horizon = 1\norder =", "horizon is written below [queue]"),
        ("# more", 'timeout = "3 s"', "belongs in a class's wait = { timeout"),
        ("# more", 'patience = "3 s"', "belongs in a class's wait = { mean_patience"),
        ("# more", "places = 3", "belongs under [queue]"),
        ("# more", "cost = 3", "did you mean 'blocking_cost'"),
        ("# more", "sources = 3", "batch does not go with sources"),
        ("# more", 'name = "support"', "put [[classes]] above it"),
        ('"90 s"', '"90 s", timeout = "1 s"', "mean_patience and timeout both"),
        ('"90 s"', "90", "wait: mean_patience has no units"),
        ('"90 s"', "90 s", 'mean_patience = "90 s"'),
        ('wait = { mean_patience = "90 s" }', "", "queue: no class waits"),
        ("mean_delay", "delay", "did you mean 'mean_delay'"),
        ("every", "evry", "did you mean 'every'"),
        ("partner = 1", "partnr = 1", "did you mean 'partner'"),
        ("0.6", "60", "probability: 60 must lie from 0 to 1; write 60% as 0.6"),
        ("0.6", "60%", 'probability = "60%"'),
        ("0.6", "0,6", "write probability = 0.6"),
        ("1250.5", "1,250", "1250 or 1.25"),
        (CENTRE, "capacity: 3\nhorizon: 1", "YAML"),
        (CENTRE, '{"capacity": 3,}', "not valid JSON"),
        (CENTRE, '{"capacity": 3, "capacity": 4}', "'capacity' is given twice"),
        (CENTRE, '{"start": 1}\n{"start": 2}', "request log"),
        (CENTRE, "start,duration\n1,2", "request log"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_gets_one_message_that_names_it(old, new, message):
    with pytest.raises(bc.InputError) as refusal:
        loads(CENTRE.replace(old, new))
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    ("more", "is_questioned"),
    [
        ('holding = { law = "lognormal", cv = 20 }', True),
        ('holding = { law = "lognormal", cv = 5 }', False),
        ('holding = { law = "lognormal", cv = "2000%" }', False),
        ('[demand]\nperiod = "1 d"\ncv = 5', True),
        ('[demand]\nperiod = "1 d"\ncv = "20%"', False),
    ],
)
def test_a_cv_that_looks_like_a_percentage_is_questioned(more, is_questioned):
    with collected_warnings(quiet=True) as warnings:
        loads(CENTRE + more)
    assert any("times the mean" in warning for warning in warnings) == is_questioned

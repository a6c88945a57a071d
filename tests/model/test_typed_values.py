"""What people type is read where it has one meaning, and refused with both where it has two."""

import datetime as dt
from contextlib import suppress

import pandas as pd
import pytest
from blockcost.common import checks
from blockcost.model import units
from hypothesis import given
from hypothesis import strategies as st

import blockcost as bc

READ = {
    checks.finite: {
        **dict.fromkeys(["$1,250.50", "1.250,50 €", "1 250,5", "1'250.5", "USD 1250.5"], 1250.5),
        **{"$1,250": 1250, "1,250,000": 1.25e6, "1.250.000": 1.25e6, "1,25,000": 125_000},
        **{"10k": 1e4, "1.5M": 1.5e6, "2 million": 2e6, "-$5": -5, "−5": -5, "１２": 12},
        **{"0,250": 0.25, "1.250": 1.25, "1/4": 0.25, "1e3": 1000},
    },
    checks.fraction: {
        **{"2%": 0.02, "7 %": 0.07, "0,5%": 0.005, "99.9 percent": 0.999, "0.3": 0.3},
        **{"1 in 10,000": 1e-4, "one in a million": 1e-6},
    },
    checks.factor: {"1.3": 1.3, "1.3x": 1.3, "+30%": 1.3, "-10%": 0.9},
    checks.whole: {"1,000": 1000, "1e5": 100_000, "10k": 10_000, "9007199254740993": 2**53 + 1},
    units.erlangs: {"10": 10, "10 erlangs": 10, "2.5E": 2.5},
    units.duration: {
        **dict.fromkeys(["1h30m", "1h30", "1 hour and 30 minutes", "01:30:00", "PT90M"], 1.5),
        **{"2 weeks": 336, "3 nights": 72, "2,5 h": 2.5, "half an hour": 0.5, "1-02:00:00": 26},
        **{dt.timedelta(minutes=15): 0.25, dt.time(0, 45): 0.75},
    },
    units.rate: {
        **dict.fromkeys(["400 req/s", "400 rps", "0.4k requests per second", "400 Hz"], 1.44e6),
        **dict.fromkeys(["36 per day", "36 a day", "36 new patients a day", "36 daily"], 1.5),
        **{"5 a day": 5 / 24, "one every 5 min": 12, "2 an hour": 2, "1,200.5 calls/h": 1200.5},
    },
}
REFUSED = [
    (checks.finite, "1,250", "1250 or 1.25"),
    (checks.finite, "€1.250", "1250 or 1.25"),
    (checks.finite, "8,10", "decimal comma, or be two numbers"),
    (checks.finite, "5m", "millions or minutes"),
    (checks.finite, "20%", "not a share"),
    (checks.finite, "10²", "text"),
    (checks.finite, "1,2,3", "grouped"),
    (checks.fraction, 2, '0.02 or "2%"'),
    (checks.factor, "30%", "factor of 0.3, or a rise to 1.3"),
    (units.duration, "5 m", "minutes or months"),
    (units.duration, "1y 6m", "minutes or months"),
    (units.duration, "1:30", '"1 h 30 min" or "1 min 30 s"'),
    (units.duration, "1 month", "28 to 31 days"),
    (units.duration, "1,250 ms", "1250 or 1.25"),
    (units.duration, "2 business days", "cannot read"),
    (units.rate, "1,200/h", "1200 or 1.2"),
    *(
        (units.rate, text, "cannot read")
        for text in ["5 dozen a day", "4 kreqs/s", "5 hours a day"]
    ),
]


@pytest.mark.parametrize(
    ("read", "text", "value"),
    [(read, *case) for read, cases in READ.items() for case in cases.items()],
)
def test_one_meaning_is_read(read, text, value):
    assert read(text) == value


@pytest.mark.parametrize(("read", "text", "words"), REFUSED)
def test_anything_else_is_refused_with_the_reason(read, text, words):
    with pytest.raises(bc.InputError, match=words):
        read(text)


@pytest.mark.parametrize("read", [units.duration, units.rate])
def test_what_was_typed_can_be_scaled_and_stored(read):
    for text in READ[read]:
        assert read(units.written(units.scaled(read(text), 2))) == pytest.approx(2 * read(text))


PIECES = [*"0159.,-+ %$€/:kMehx", "000", " in ", " a ", "day", "min", "PT", "one", "req", "rps"]


@given(st.lists(st.sampled_from(PIECES), max_size=7).map("".join))
def test_no_text_gives_a_traceback(text):
    for read in READ:
        with suppress(bc.InputError):
            assert abs(read(text)) < float("inf")


def test_a_pandas_duration_keeps_its_nanoseconds():
    assert units.duration(pd.Timedelta(1500, "ns")) * 3600 == pytest.approx(1.5e-6)

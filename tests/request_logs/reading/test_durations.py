import datetime as dt

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from blockcost.request_logs.reading.cells import LONGEST, MISSING, Column
from blockcost.request_logs.reading.durations import read_durations
from hypothesis import given, settings
from hypothesis import strategies as st

from blockcost import InputError

quick = settings(max_examples=150, derandomize=True, deadline=None, database=None)


def microseconds(*cells, unit=None):
    column = Column("duration", pa.array(cells, pa.string()), np.arange(len(cells)) + 2)
    return read_durations(column, unit)[0].tolist()


@pytest.mark.parametrize(
    ("cell", "unit", "seconds"),
    [
        ("4.0", None, 4),
        ("1 234,5", None, 1234.5),
        ("2.5", "min", 150),
        ("102:15:00", None, 368_100),
        ("0:00:01,25", None, 1.25),
        ("-0:01:00", None, -60),
        ("1-02:00:00", None, 93_600),
        ("1.02:00:00", None, 93_600),
        ("1:30", "h", 5400),
        ("1:30", "s", 90),
        ("1h 30m", None, 5400),
        ("250ms", None, 0.25),
        ("2 days", None, 172_800),
        ("P1DT1M", None, 86_460),
        ("1e-9", None, 1e-6),
    ],
)
def test_spellings(cell, unit, seconds):
    assert microseconds(cell, "n/a", unit=unit) == [round(seconds * 1e6), MISSING]


@pytest.mark.parametrize("cells", [["P1M"], ["1:60:00"], ["PT"], ["1,500 s"], ["5", "1:00:00"]])
def test_doubtful_spellings_are_refused(cells):
    with pytest.raises(InputError, match="row 2"):
        microseconds(*cells)


@quick
@given(st.integers(1, 10**10))
def test_what_other_programs_write_reads_back(milliseconds):
    span = dt.timedelta(milliseconds=milliseconds)
    minutes, rest = divmod(milliseconds, 60_000)
    clock = f"{minutes // 60}:{minutes % 60:02}:{rest / 1000:06.3f}"
    cells = [str(span), str(pd.Timedelta(span)), pd.Timedelta(span).isoformat(), clock]
    assert microseconds(*cells) == [milliseconds * 1000] * 4


PIECES = [*"0123456789::..,-+eE dhmsPT'−٣²\0", "days", "min", "999999999", "00"]


@quick
@given(
    st.lists(st.lists(st.sampled_from(PIECES), max_size=7).map("".join), min_size=1, max_size=2),
    st.sampled_from([None, "s", "h", "d"]),
)
def test_any_text_is_read_or_refused_by_row(cells, unit):
    try:
        outcome = microseconds(*cells, unit=unit)
    except InputError as error:
        outcome = str(error)
    if isinstance(outcome, str):
        assert outcome.startswith("column 'duration', row ")
    else:
        assert all(value == MISSING or abs(value) <= LONGEST for value in outcome)

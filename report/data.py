"""Results as JSON and CSV."""

import dataclasses
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

#: The version of the JSON that commands print and `--out` stores. Keys are only ever added.
FORMAT_VERSION = 1


def strict(value: Any) -> Any:
    """Return `value` as strict JSON data, with null for NaN and the infinities."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {str(key): strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


def _not_a_formula(cell: Any) -> Any:
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell


def as_csv(frame: "pd.DataFrame") -> bytes:
    """Return a frame as CSV that a spreadsheet opens with its accents whole and runs nothing of.

    Text that would read as a formula gets the leading apostrophe that marks it as text.
    """
    safe = frame.rename(columns=_not_a_formula)
    for position, dtype in enumerate(safe.dtypes):
        if dtype.kind == "O":
            safe.isetitem(position, safe.iloc[:, position].map(_not_a_formula))
    return str(safe.to_csv(index=False, lineterminator="\n")).encode("utf-8-sig")

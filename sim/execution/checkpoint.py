"""Checkpoint files: plain JSON with a checksum, so loading one runs no code.

``docs/parallel.md`` describes the format.
"""

import dataclasses
import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from ...common import files
from ...common.errors import InputError
from ...stats.histogram import Moments, Sample
from ..runs import Runs
from ..summary import Losses, Summary
from .job import Cuts, Unfinished
from .runner import Gathered

FORMAT, FORMAT_VERSION = "blockcost-checkpoint", 1
_MOST_BYTES = 2**30
#: The only types that a file can name. These names and their fields are part of the format.
_TYPES = {
    kind.__name__: kind for kind in (Cuts, Losses, Moments, Runs, Sample, Summary, Unfinished)
}


@dataclass(frozen=True)
class Checkpoint:
    """A simulation put aside."""

    request: dict[str, Any]  #: the scenario and the options that decide the result
    seed: int
    runs: int
    cuts: Cuts
    gathered: Gathered

    def write(self, path: Path) -> None:
        """Replace the file, whole or not at all."""
        body = {
            "request": self.request,
            "seed": self.seed,
            "runs": self.runs,
            "cuts": _encoded(self.cuts),
            "batches": self.gathered.batches,
            "summary": _encoded(self.gathered.summary),
            "ahead": {str(batch): _encoded(part) for batch, part in self.gathered.ahead.items()},
        }
        header = {"format": FORMAT, "version": FORMAT_VERSION, "sha256": _digest(body)}
        files.write_atomically(path, json.dumps(header | {"body": body}))

    @classmethod
    def read(cls, path: Path, request: dict[str, Any], seed: int | None) -> Self:
        """Load a checkpoint that was made for this same request, and this seed if one is given."""
        mend = "it is left untouched; name another file, or delete it to start afresh"
        try:
            stored = json.loads(files.read_bytes(path, _MOST_BYTES))
            is_newer = stored["format"] == FORMAT and stored["version"] > FORMAT_VERSION
            body = stored["body"]
            if not is_newer:
                if stored["format"] != FORMAT or stored["sha256"] != _digest(body):
                    raise ValueError
                ahead = {int(batch): _decoded(part) for batch, part in body["ahead"].items()}
                gathered = Gathered(body["batches"], _decoded(body["summary"]), ahead)
                found = cls(
                    body["request"], body["seed"], body["runs"], _decoded(body["cuts"]), gathered
                )
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            raise InputError(f"{path}: cut off, damaged or not a checkpoint; {mend}") from None
        if is_newer:
            raise InputError(f"{path}: written by a newer release; upgrade blockcost to resume it")
        wanted = json.loads(json.dumps(request)) | {"seed": found.seed if seed is None else seed}
        for key, value in (found.request | {"seed": found.seed}).items():
            if wanted.get(key) != value:
                raise InputError(f"{path}: made with a different {key}; {mend}")
        return found


def _digest(body: object) -> str:
    return hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()


def _encoded(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return {"type": value.dtype.name, "shape": value.shape, "data": value.ravel().tolist()}
    if dataclasses.is_dataclass(value):
        parts = {
            field.name: _encoded(getattr(value, field.name)) for field in dataclasses.fields(value)
        }
        return {"type": type(value).__name__} | parts
    return [_encoded(item) for item in value] if isinstance(value, list | tuple) else value


def _decoded(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(_decoded, value))
    if not isinstance(value, dict):
        return value
    if value["type"] in ("bool", "int64", "float64"):
        return np.array(value["data"], dtype=value["type"]).reshape(value["shape"])
    return _TYPES[value["type"]](
        **{key: _decoded(item) for key, item in value.items() if key != "type"}
    )

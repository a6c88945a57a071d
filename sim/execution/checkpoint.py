"""Checkpoint files: plain JSON with a checksum, so loading one runs no code.

``docs/reference/formats.md`` describes the format. Its keys are spelt out here, so that nothing
else in the code can change it by being renamed.
"""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...common import files
from ...common.errors import InputError
from ...model.compiled import Model
from ...stats.histogram import Moments, Sample
from ..runs import Runs
from ..start import Start
from ..summary import Summary
from ..tally import Ratio, Tally
from .checkpoint_1 import upgraded
from .job import TaskPlan, Unfinished
from .runner import Progress

FORMAT, FORMAT_VERSION = "blockcost-checkpoint", 2
_MOST_BYTES = 2**30
_REMEDY = "it is left untouched; name another file, or delete it to start afresh"


@dataclass(frozen=True)
class Checkpoint:
    """A simulation that has been saved part of the way through."""

    seed: int
    runs: int
    plan: TaskPlan
    progress: Progress


@dataclass(frozen=True)
class CheckpointFile:
    """Where one simulation is saved."""

    path: Path
    request: dict[str, Any]  #: the scenario and the options that decide the result
    seed: int | None  #: if the user gave one

    def write(self, seed: int, runs: int, plan: TaskPlan, progress: Progress) -> None:
        """Replace the file, whole or not at all."""
        body = {
            "request": self.request,
            "seed": seed,
            "runs": runs,
            "plan": {
                "kernel": plan.kernel,
                "warm_up": plan.warm_up,
                "batch_runs": plan.batch_runs,
                "segments": plan.segments,
                "by_segment": plan.by_segment,
            },
            "batches": progress.batches,
            "summary": progress.summary and _stored_batch(progress.summary),
            "ahead": {str(batch): _stored_batch(part) for batch, part in progress.ahead.items()},
        }
        header = {"format": FORMAT, "version": FORMAT_VERSION, "sha256": _digest(body)}
        files.write_atomically(self.path, json.dumps(header | {"body": body}))

    def read(self, model: Model, start: Start) -> Checkpoint | None:
        """Load the file, if there is one. It must have been made for this same request."""
        if not self.path.exists():
            return None
        contents = files.read_bytes(self.path, _MOST_BYTES) if self.path.stat().st_size else b""
        try:
            stored = json.loads(contents)
            if stored["format"] == FORMAT and stored["version"] > FORMAT_VERSION:
                problem = "written by a newer release; upgrade blockcost to resume it"
            elif stored["format"] != FORMAT or stored["sha256"] != _digest(body := stored["body"]):
                raise ValueError
            elif difference := self._difference(body):
                problem = f"made with a different {difference}; {_REMEDY}"
            else:
                return _checkpoint(upgraded(body, model, start) if stored["version"] == 1 else body)
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            problem = f"cut off, damaged or not a checkpoint; {_REMEDY}"
        raise InputError(f"{self.path}: {problem}")

    def _difference(self, body: dict[str, Any]) -> str | None:
        wanted = json.loads(json.dumps(self.request))
        stored = body["request"] | {"seed": body["seed"]}
        wanted |= {} if self.seed is None else {"seed": self.seed}
        return next((key for key, value in wanted.items() if stored.get(key) != value), None)


def _digest(body: object) -> str:
    return hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()


def _checkpoint(body: dict[str, Any]) -> Checkpoint:
    keys = ("kernel", "warm_up", "batch_runs", "segments", "by_segment")
    plan = TaskPlan(*(body["plan"][key] for key in keys))
    ahead = {int(batch): _batch(part) for batch, part in body["ahead"].items()}
    summary = body["summary"] and _summary(body["summary"])
    return Checkpoint(body["seed"], body["runs"], plan, Progress(body["batches"], summary, ahead))


def _stored_batch(part: Summary | Unfinished) -> dict[str, Any]:
    if isinstance(part, Summary):
        return {
            "shadow": _stored_sample(part.shadow),
            "simplified": part.simplified and _stored_sample(part.simplified),
            "tally": _stored_tally(part.tally),
        }
    runs = part.runs
    return {
        "segments_done": part.segments_done,
        "tally": _stored_tally(part.tally),
        "calls": _stored_array(runs.calls),
        "cost": _stored_array(runs.cost),
        "exposure": _stored_array(runs.exposure),
        "counts": {name: _stored_array(counts) for name, counts in runs.counts.items()},
        "memory": {name: _stored_array(values) for name, values in runs.memory.items()},
    }


def _batch(stored: dict[str, Any]) -> Summary | Unfinished:
    if "segments_done" not in stored:
        return _summary(stored)
    runs = Runs.starting_from(_array(stored["calls"]), 0)
    runs.cost, runs.exposure = _array(stored["cost"]), _array(stored["exposure"])
    runs.counts = {name: _array(counts) for name, counts in stored["counts"].items()}
    runs.memory = {name: _array(values) for name, values in stored["memory"].items()}
    return Unfinished(stored["segments_done"], runs, _tally(stored["tally"]))


def _summary(stored: dict[str, Any]) -> Summary:
    simplified = stored["simplified"] and _sample(stored["simplified"])
    return Summary(_sample(stored["shadow"]), simplified, _tally(stored["tally"]), ())


def _stored_sample(sample: Sample) -> dict[str, Any]:
    at = sample.moments
    return {
        "values": _stored_array(sample.values),
        "counts": _stored_array(sample.counts),
        "moments": {"count": at.count, "mean": at.mean, "m2": at.m2, "m3": at.m3, "m4": at.m4},
        "is_binned": sample.is_binned,
    }


def _sample(stored: dict[str, Any]) -> Sample:
    moments = Moments(*(stored["moments"][key] for key in ("count", "mean", "m2", "m3", "m4")))
    return Sample(_array(stored["values"]), _array(stored["counts"]), moments, stored["is_binned"])


def _stored_tally(tally: Tally) -> dict[str, Any]:
    return {
        name: {"pieces": at.pieces, "sums": at.sums.tolist(), "products": at.products.tolist()}
        for name, at in tally.items()
    }


def _tally(stored: dict[str, Any]) -> Tally:
    return {
        name: Ratio(at["pieces"], np.array(at["sums"], float), np.array(at["products"], float))
        for name, at in stored.items()
    }


def _stored_array(array: NDArray[Any]) -> dict[str, Any]:
    return {"type": array.dtype.name, "shape": array.shape, "data": array.ravel().tolist()}


def _array(stored: dict[str, Any]) -> NDArray[Any]:
    if stored["type"] not in ("bool", "int64", "float64"):
        raise ValueError
    return np.array(stored["data"], dtype=stored["type"]).reshape(stored["shape"])

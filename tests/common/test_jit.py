"""A cached kernel is used only if it is the right one, and a bad cache is only a miss."""

import importlib
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from blockcost.common import jit
from blockcost.common.callback import Callback, call_at
from blockcost.common.compiler import backend, cache
from blockcost.common.compiler.fingerprint import fingerprint
from blockcost.common.compiler.lazy import Kernel
from support import module_values

pytestmark = pytest.mark.skipif(jit.IS_DISABLED, reason="nothing is compiled")

TOY = {
    "toy_constants": "WIDTH = 2\nUNRELATED = 1\n",
    "toy_records": "from collections import namedtuple\nPair = namedtuple('Pair', 'low high')\n",
    "toy_steps": """
import toy_constants
from blockcost.common.jit import inlined

@inlined
def widened(x, extra=0):
    return x * toy_constants.WIDTH + extra

def unrelated():
    return "unrelated"
""",
    "toy_kernels": """
from blockcost.common.jit import kernel
from toy_steps import widened

@kernel
def span(pair):
    return widened(pair.high - pair.low)
""",
}
SCRIPT = "import toy_kernels as k, toy_records as r; print(k.span(r.Pair({0}(1), {0}(4))))"


class Toy:
    """A kernel that takes a step, a constant and a record type from three other files."""

    def __init__(self, folder):
        self.folder, self.cache = folder, folder / "cache"
        for name, text in TOY.items():
            (folder / f"{name}.py").write_text(text)

    def edit(self, name, old, new):
        path = self.folder / f"{name}.py"
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))

    def imported(self):
        for name in TOY:
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        return importlib.import_module("toy_kernels").span, importlib.import_module("toy_records")

    def run(self, number=int):
        """Return the answer after a fresh import, and whether it came from the cache."""
        span, records = self.imported()
        return span(records.Pair(number(1), number(4))), bool(span.dispatcher.stats.cache_hits)

    def start(self, number="int", first=""):
        command = [sys.executable, "-B", "-c", first + SCRIPT.format(number)]
        return subprocess.Popen(command, cwd=self.folder, stdout=subprocess.PIPE, text=True)

    def entries(self):
        return sorted(self.cache.iterdir(), key=lambda path: path.stat().st_mtime)


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.setenv("BLOCKCOST_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    return Toy(tmp_path)


@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        (("toy_kernels", "high - pair", "high + pair"), (10, False)),
        (("toy_steps", "x * toy", "x + toy"), (5, False)),
        (("toy_steps", "extra=0", "extra=1"), (7, False)),
        (("toy_constants", "WIDTH = 2", "WIDTH = 3"), (9, False)),
        (("toy_records", "low high", "high low"), (-6, False)),
        (("toy_constants", "UNRELATED = 1", "UNRELATED = 2"), (6, True)),
        (("toy_steps", '"unrelated"', '"edited"'), (6, True)),
    ],
)
def test_an_edit_recompiles_just_what_it_can_change(toy, edit, expected):
    assert toy.run() == (6, False)
    toy.edit(*edit)
    assert toy.run() == expected


def test_a_step_is_cached_only_inside_its_kernels_and_python_cannot_call_it(toy):
    toy.edit("toy_steps", "inlined", "step")
    assert toy.run() == (6, False)
    toy.edit("toy_kernels", "high - pair", "high + pair")
    assert [toy.run(), toy.run()] == [(10, False), (10, True)]
    assert len(toy.entries()) == 2
    with pytest.raises(TypeError, match="only a kernel"):
        sys.modules["toy_steps"].widened(1)


def test_an_edit_after_import_does_not_put_old_code_under_the_new_key(toy):
    span, records = toy.imported()
    toy.edit("toy_constants", "WIDTH = 2", "WIDTH = 3")
    assert span(records.Pair(1, 4)) == 6
    assert toy.run() == (9, False)


def test_a_constant_changed_in_memory_is_not_cached(toy):
    span, records = toy.imported()
    span(records.Pair(1, 4))
    sys.modules["toy_constants"].WIDTH = 5
    assert span(records.Pair(1.0, 4.0)) == 15
    assert len(toy.entries()) == 1


def test_other_libraries_or_another_processor_miss(toy, monkeypatch):
    assert [toy.run(), toy.run()] == [(6, False), (6, True)]
    monkeypatch.setattr(backend, "_TOOLCHAIN", "another numba")
    assert toy.run() == (6, False)
    codegen = type(toy.imported()[0]._loaded().targetctx.codegen())
    monkeypatch.setattr(codegen, "magic_tuple", lambda _: ("another", "processor", ""))
    assert toy.run() == (6, False)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda own, other: b"",
        lambda own, other: own[: len(own) // 2],
        lambda own, other: own[:2000] + bytes([own[2000] ^ 1]) + own[2001:],
        lambda own, other: other,
    ],
    ids=["empty", "torn", "one bit", "other argument types"],
)
def test_a_spoilt_entry_is_a_miss_and_is_replaced(toy, spoil):
    toy.run(int), toy.run(float)
    own, other = toy.entries()
    own.write_bytes(spoil(own.read_bytes(), other.read_bytes()))
    assert [toy.run(), toy.run()] == [(6, False), (6, True)]


def test_a_cache_that_cannot_be_written_is_a_miss(toy):
    toy.cache.write_text("a file where the folder should be")
    assert [toy.run(), toy.run()] == [(6, False), (6, False)]


def test_two_first_runs_at_once(toy):
    processes = [toy.start("int"), toy.start("float")]
    assert [process.communicate()[0] for process in processes] == ["6\n", "6.0\n"]
    assert [repr(toy.run(number)) for number in (int, float)] == ["(6, True)", "(6.0, True)"]


def test_a_write_that_fails_leaves_nothing(toy):
    pytest.importorskip("resource")
    limited = toy.start(first="import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (999, 999));")
    assert (limited.communicate()[0], limited.returncode) == ("6\n", 0)
    assert toy.entries() == []
    assert toy.run() == (6, False)


def test_an_upgrade_ignores_the_cache_that_numba_kept_for_an_earlier_release(toy):
    import numba

    def as_earlier_releases_did():
        span, records = toy.imported()
        return numba.njit(cache=True)(span.py_func)(records.Pair(1, 4))

    assert as_earlier_releases_did() == 6
    toy.edit("toy_constants", "WIDTH = 2", "WIDTH = 3")
    assert as_earlier_releases_did() == 6  # The stale code is there to be found.
    assert toy.run() == (9, False)


def test_entries_long_unused_are_removed_and_other_files_are_not(toy):
    cache.save("old", b"1"), cache.save("used", b"2")
    (toy.cache / "notes.txt").touch()
    for path in toy.entries():
        os.utime(path, (0, 0))
    assert cache.load("used") == b"2"
    cache.save("new", b"3")
    assert {path.stem for path in toy.entries()} == {"used", "new", "notes"}


def test_every_kernel_can_be_cached_and_sent_to_a_worker():
    kernels = {value for value in module_values() if isinstance(value, Kernel)}
    assert len({fingerprint(kernel) for kernel in kernels}) == len(kernels) > 20
    assert all(pickle.loads(pickle.dumps(kernel)) is kernel for kernel in kernels)


def test_small_jobs_are_interpreted_until_they_add_up(toy):
    span, _ = toy.imported()
    assert jit.interpreted_if_small(span, 150_000).__wrapped__ is span.py_func
    assert jit.interpreted_if_small(span, 150_000) is span


@jit.kernel
def _sum_of_calls(address, count):
    total = 0
    for i in range(count):
        total += call_at(address, np.int32(i), 10)
    return total


@pytest.mark.parametrize("run", [_sum_of_calls, getattr(_sum_of_calls, "py_func", None)])
def test_a_kernel_calls_python_and_its_error_is_kept(run):
    callback = Callback(lambda i, n: n // (3 - i))
    assert run(callback.address, 3) == 3 + 5 + 10
    callback.reraise()
    assert run(callback.address, 5) == 3 + 5 + 10
    with pytest.raises(ZeroDivisionError):
        callback.reraise()


@jit.step
def _ends_of(table, row):
    return table[row, -1] + table[-1][row] + table[row, table.shape[1] - 2]


@jit.kernel
def _through_a_step(table, row):
    return _ends_of(table, row) + _ends_of(table, 0)


def test_a_constant_index_in_a_step_counts_from_the_end():
    table = 2.0 ** np.arange(9).reshape(3, 3)
    assert _through_a_step(table, 1) == (32 + 128 + 16) + (4 + 64 + 2)

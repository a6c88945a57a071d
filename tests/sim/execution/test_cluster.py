"""A real Dask cluster, on loopback."""

import json
import signal
import socket
import sys

import loopback
import pytest
from blockcost.common import feedback
from blockcost.sim.execution import cluster
from meddler import Meddler
from support import REFERENCE, cli

pytest.importorskip("distributed")

SIMULATE = ["simulate", REFERENCE / "link.toml", "--runs", 3 * 10**6, "--seed", 5, "--json"]
TAIL = ["tail", REFERENCE / "overlap.toml", "--above", 40, "--method=rare", "--seed", 5, "--json"]
FIRST_COME = """
capacity = 4
horizon = 20
start = "empty"
classes = [{ name = "a", arrival_rate = 4, mean_holding = 1, wait = { mean_patience = 2 } }]
"""


def test_a_cluster_gives_the_same_bits_whatever_is_lost(tmp_path, capsys, monkeypatch):
    simulated, tail = (cli(capsys, *command)[:2] for command in (SIMULATE, TAIL))
    with loopback.cluster(2, tmp_path) as (address, scheduler, workers):
        remote = ["--scheduler", address]
        assert cli(capsys, *SIMULATE, *remote)[:2] == simulated
        assert cli(capsys, *TAIL, *remote)[:2] == tail
        (queue := tmp_path / "queue.toml").write_text(FIRST_COME)
        for scenario in (REFERENCE / "farm-12.toml", queue):
            command = ["simulate", scenario, "--runs=50000", "--seed=5", "--json"]
            assert cli(capsys, *command, *remote)[:2] == cli(capsys, *command)[:2]

        ours = cluster.versions()
        for name, value, expected, words in [
            ("versions", ours | {"blockcost": "0.0"}, 2, "and this is 0.0; install the same"),
            ("versions", ours | {"numba": "0.0"}, 0, "and this machine has 0.0"),
            ("_source_digest", "other", 2, "another build of blockcost"),
        ]:
            with monkeypatch.context() as patch:
                patch.setattr(cluster, name, lambda value=value: value)
                status, _, err = cli(capsys, "simulate", "--example=link", "--runs=100", *remote)
            assert (status, words in err) == (expected, True)

        monkeypatch.setattr(cluster, "_RECOUNT_SECONDS", 0)
        with cluster.connected(address) as watched:
            assert watched.slots == 2
            with feedback.listening(Meddler(workers[0].kill)):
                assert cli(capsys, *SIMULATE, *remote)[:2] == simulated
            assert workers[0].wait(5) == -signal.SIGKILL
            assert watched.slots == 1

        monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 2)
        with feedback.listening(Meddler(scheduler.kill)):
            status, out, err = cli(capsys, *SIMULATE, *remote)
        assert (status, "workers were lost" in err, "Traceback" in err) == (0, True, False)
        assert json.loads(out) | {"warnings": []} == json.loads(simulated[1])


def test_a_scheduler_without_workers_is_named(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(cluster, "_WORKER_SECONDS", 0.1)
    with loopback.cluster(0, tmp_path) as (address, _, _):
        status, _, err = cli(capsys, *SIMULATE, "--scheduler", address)
    assert (status, f"'{address}' has no workers" in err) == (2, True)


def test_an_address_where_nothing_listens_is_named(capsys, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        status, _, err = cli(capsys, *SIMULATE, "--scheduler", address)
    assert (status, f"no Dask scheduler answers at '{address}'" in err) == (2, True)


def test_without_dask_the_extra_is_named(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    status, _, err = cli(capsys, *SIMULATE, "--scheduler", "tcp://127.0.0.1:0")
    assert (status, "[cluster] extra" in err) == (2, True)

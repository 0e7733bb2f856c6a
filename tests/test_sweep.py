"""A sweep gives one table, wherever its cells run and however often it is interrupted."""

import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import dcvar_lib as dl
from dcvar_lib.io import sweep as module

MARKET = dl.Scenarios(np.random.default_rng(0).lognormal(0.02, 0.08, (4000, 2, 1)))
PROBLEM = dl.Allocation(MARKET, kappa=0.9)
BOUNDS = {"LO": dl.Bounds.long_only(), "half in": dl.Bounds([0, 0.5], 1)}  # the second cannot meet 4
TRAINING = dl.Training(iterations=20, batch=512)


def run(problem=PROBLEM, **options):
    return dl.sweep(problem, [4, 15], [0, 1], BOUNDS, training=TRAINING, progress=False, **options)


@pytest.fixture(scope="module")
def table():
    return run(workers=1)


def test_cells_are_plain_solves_and_infeasible_ones_stay(table):
    network = table[table.policy == "network"].set_index(["bounds", "limit", "seed"])
    assert network.status.tolist() == ["ok"] * 4 + ["infeasible"] * 2 + ["ok"] * 2
    assert "smallest attainable" in network.message["half in", 4, 0]
    problem = replace(PROBLEM, limit=15, bounds=BOUNDS["half in"])
    alone = dl.solve(problem, 1, training=TRAINING, progress=False).summary()
    assert network["mean"]["half in", 15, 1] == pytest.approx(alone["mean"]["network"], rel=1e-6)


def test_processes_give_the_same_table(table, capfd):
    pd.testing.assert_frame_equal(run(workers=2), table, check_exact=True)
    assert capfd.readouterr().err == ""


def test_an_interrupted_sweep_resumes(table, tmp_path, monkeypatch):
    solve, calls = module._solve, []

    def counted(cell, job):
        calls.append(cell)
        if len(calls) == 6:
            raise KeyboardInterrupt
        return solve(cell, job)

    monkeypatch.setattr(module, "_solve", counted)
    with pytest.raises(KeyboardInterrupt):
        run(workers=1, folder=tmp_path)
    next(tmp_path.glob("*.json")).write_text('{"rows": [')
    pd.testing.assert_frame_equal(run(workers=1, folder=tmp_path), table, check_exact=True)
    assert len(calls) == 6 + 3 + 1  # the three that were left, and the damaged one

    other = replace(PROBLEM, market=dl.Scenarios(MARKET.returns * 1.001))
    dl.sweep(other, [4], training=TRAINING, folder=tmp_path, progress=False)
    assert len(calls) == 11


def test_a_cluster_that_loses_a_worker_delivers_every_cell_once(table, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    write, arrivals = module.atomic.write, Counter()
    monkeypatch.setattr(
        module.atomic, "write", lambda file, data: (arrivals.update([file]), write(file, data))
    )

    def wait_for(condition):
        deadline = time.monotonic() + 300
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.002)

    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        address, state = cluster.scheduler_address, cluster.scheduler
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--no-nanny", "--nthreads=1"]
        command += ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        command += [f"--local-directory={tmp_path}", "--preload=dcvar_lib.io.sweep"]
        workers = {name: subprocess.Popen([*command, f"--name={name}"]) for name in ("a", "b")}

        def busy():
            return [each.name for each in list(state.workers.values()) if each.processing]

        try:
            wait_for(lambda: len(state.workers) == 2)
            with ThreadPoolExecutor(1) as thread:
                result = thread.submit(run, scheduler=address, folder=tmp_path / "cells")
                wait_for(lambda: (arrivals and busy()) or result.done())
                workers[busy()[0]].kill()
                assert len(arrivals) < 8
                pd.testing.assert_frame_equal(result.result(300), table, check_exact=True)
            wait_for(lambda: len(state.workers) == 1)
        finally:
            for worker in workers.values():
                worker.kill()
                worker.wait()
    assert list(arrivals.values()) == [1] * 8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limits": 20}, "lists"),
        ({"limits": []}, "at least one"),
        ({"limits": [float("nan")]}, "limit"),
        ({"bounds": {"x": dl.Bounds(0, 0.1)}}, "empty"),
        ({"workers": 0}, "workers"),
        ({"problem": replace(PROBLEM, utility=abs), "folder": "unused"}, "utility"),
    ],
)
def test_bad_arguments_stop_before_any_work(options, message):
    with pytest.raises(ValueError, match=message):
        dl.sweep(**{"problem": PROBLEM, "limits": [20]} | options)

"""SIGINT and SIGTERM, at any moment."""

import os
import signal
import sys
import time
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest

import parfde
from parfde.job import schedule
from parfde.studies.runner import Runner

from support import ROOT, close, finish, python, started, summary, the_error

PROBLEM = parfde.load("example2", cells=[4, 5], steps=6)
FILES = {"output": "u.h5", "save_every": 1, "series": "s.csv", "overwrite": True, "integrator": "steps"}


@pytest.fixture(autouse=True)
def _ctrl_c_works():
    """A suite that a shell has started in the background ignores it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def interrupted_at(call, times, work):
    """Send SIGINT at some of the calls of Python functions inside a job, and return how many there were."""
    count, outside = 0, signal.getsignal(signal.SIGINT)

    def trace(frame, event, argument):
        nonlocal count
        count += (inside := signal.getsignal(signal.SIGINT) is not outside)
        if inside and call <= count < call + 40 * times and (count - call) % 40 == 0:
            signal.raise_signal(signal.SIGINT)

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        work()
    finally:
        sys.settrace(before)
    return count


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("times", [1, 3])
def test_ctrl_c_anywhere_is_a_keyboard_interrupt_and_leaves_whole_files(here, times):
    """Most of these calls are HDF5's, to the file object that it writes through."""
    parfde.solve(PROBLEM, FILES)
    calls = interrupted_at(0, 0, lambda: parfde.solve(PROBLEM, FILES))
    with h5py.File("u.h5") as file:
        expected, lines = file["u"][:], Path("s.csv").read_text()
    for call in np.random.default_rng(times).integers(20, 0.7 * calls, 40):
        with pytest.raises(KeyboardInterrupt):
            interrupted_at(call, times, lambda: parfde.solve(PROBLEM, FILES))
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
        assert set(os.listdir()) <= {"u.h5", "u.xdmf", "s.csv", "s.csv-metadata.json"}
        with h5py.File("u.h5") as file:
            assert np.array_equal(file["u"][:], expected[: len(file["t"])])
            listed = len(ElementTree.parse("u.xdmf").findall(".//Time")) if os.path.exists("u.xdmf") else 0
            assert listed == len(file["t"])
        rows = Path("s.csv").read_text() if os.path.exists("s.csv") else "\n"
        assert rows.endswith("\n")
        assert {line.count(",") for line in rows.split()} <= {lines.split()[0].count(",")}


def signalling(after, action):
    """Return a problem that acts once, inside a step and inside one of PETSc's callbacks."""
    calls = []

    def reaction(u, x, y, t):
        inside_petsc = any(frame.f_code.co_name == "_residual" for frame in _stack())
        if inside_petsc and t > after and not calls:
            calls.append(t)
            action()
        return -(u**2)

    return PROBLEM.replace(reaction=reaction, initial=1)


def _stack():
    frame = sys._getframe()
    while frame := frame.f_back:
        yield frame


@pytest.mark.parallel
def test_ctrl_c_on_one_rank_saves_and_is_raised_on_all(here, comm):
    options = FILES | {"checkpoint": "c", "resume": True, "summary": "summary.json"}
    problem = signalling(0.5, lambda: comm.rank == 0 and signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        parfde.solve(problem, options)
    comm.Barrier()
    assert (summary()["last_step"], summary()["failure"]) == (3, "interrupted by SIGINT")
    result = parfde.solve(problem, options)
    assert result.first_step == 4
    assert close(comm.bcast(result.gather()), comm.bcast(parfde.solve(problem).gather()), 1e-9)


@pytest.mark.parametrize(("times", "options"), [(2, {"checkpoint": "c"}), (1, {}), (1, None)])
def test_a_long_step_is_broken_off(here, comm, times, options):
    """Only a checkpoint makes the first Ctrl-C wait. Without `options`, there is no job."""
    ended = []

    def linger():
        for _ in range(times):
            signal.raise_signal(signal.SIGINT)
        time.sleep(30)
        ended.append(True)

    problem, runner = signalling(0.5, linger), Runner(comm)
    with pytest.raises(KeyboardInterrupt):
        runner.run(runner.plan(problem), "") if options is None else parfde.solve(problem, options)
    assert not ended
    assert parfde.solve(problem).finished


@pytest.mark.parametrize("keys", [{}, {"tolerance": 1e-3}])
def test_the_runs_of_an_estimate_are_broken_off(here, keys):
    ended = []

    def source(x, t):
        if x.size == 3:  # Half the cells.
            signal.raise_signal(signal.SIGINT)
            time.sleep(30)
            ended.append(True)
        return 1

    problem = parfde.Problem(weight=1, beta=1.5, cells=8, steps=4, sampling="nodes", source=source, **keys)
    with pytest.raises(KeyboardInterrupt):
        parfde.solve(problem, {"estimate": True, "checkpoint": "c"})
    assert not ended


def test_sigterm_ends_a_script_as_it_always_does_but_with_whole_files(here):
    script = """
import os, signal, parfde
def source(x, t):
    if t > 1 and os.path.exists("u.h5"):
        signal.raise_signal(signal.SIGTERM)
    return 1
problem = parfde.load("example1", cells=8, steps=6, sampling="nodes", source=source)
parfde.solve(problem, {"output": "u.h5", "save_every": 1, "integrator": "steps"})
"""
    assert (python("-c", script).returncode, sorted(os.listdir())) == (-signal.SIGTERM, ["u.h5", "u.xdmf"])
    with h5py.File("u.h5") as file:
        assert len(file["t"]) == 6


def test_an_interrupt_that_is_swallowed_comes_again():
    def swallow():
        try:
            signal.raise_signal(signal.SIGINT)
            time.sleep(30)
        except KeyboardInterrupt:
            pass

    with pytest.raises(KeyboardInterrupt):
        parfde.solve(signalling(0.5, swallow))


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_an_interrupt_in_a_finaliser_is_not_printed():
    class Litter:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    def initial(x, y):
        Litter()
        return x

    hook = sys.unraisablehook
    with pytest.raises(KeyboardInterrupt):
        parfde.solve(PROBLEM.replace(initial=initial))
    assert sys.unraisablehook is hook


def test_the_loop_around_a_march_is_the_users_own():
    steps = []
    for state, _ in zip(parfde.march(PROBLEM), parfde.march(PROBLEM), strict=True):
        steps.append(state.step)
        if state.step == 2:
            with pytest.raises(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)
    assert (steps[-1], signal.getsignal(signal.SIGINT)) == (6, signal.default_int_handler)


def test_a_users_own_handler_is_called_and_the_run_goes_on():
    heard = []
    signal.signal(signal.SIGINT, lambda number, _: heard.append(number))
    assert parfde.solve(signalling(0.5, lambda: signal.raise_signal(signal.SIGINT))).finished
    assert heard == [signal.SIGINT]


@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGTERM])
def test_a_request_to_stop_during_set_up_gets_a_step_and_a_checkpoint(here, number):
    def initial(x, y):
        signal.raise_signal(number)
        return x

    assert parfde.solve(PROBLEM.replace(initial=initial), {"checkpoint": "c"}).last_step == 1
    assert os.listdir() == ["c"]


@pytest.mark.parallel
def test_a_long_search_for_a_subspace_can_be_saved_and_stopped(here, comm, monkeypatch):
    problem = parfde.load("plume", cells=[12, 8], steps=40)
    options = FILES | {"integrator": "subspace", "checkpoint": "c", "resume": True}
    with monkeypatch.context() as patch:
        patch.setattr(schedule, "_HEAD_START", 0)
        stopped = parfde.solve(problem, options | {"wall_time": 0})
    result = parfde.solve(problem, options)
    assert (stopped.last_step, stopped.finished, result.integrator) == (0, False, "subspace")
    expected = comm.bcast(parfde.solve(problem, {"integrator": "steps"}).gather())
    with h5py.File("u.h5") as file:
        assert (len(file["t"]), close(file["u"][-1], expected, 1e-6)) == (41, True)


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_hail_of_signals_gives_one_message_and_the_status(here, number, status):
    job = "-m parfde plume -steps 40000 -integrator steps -cells 16,8 -output a.h5 -save_every 1"
    with started(job.split()) as process:
        assert process.stdout.readline().startswith("problem")
        while process.poll() is None:
            process.send_signal(number)
            time.sleep(0.0005)
        assert f"interrupted by {number.name}" in the_error(finish(process), status)
    assert sorted(os.listdir()) == ["a.h5", "a.xdmf"]
    with h5py.File("a.h5") as file:
        assert file["u"][:].max((1, 2)).min() > 0


def test_ctrl_c_on_one_rank_before_mpi_has_started():
    script = """
import signal, sys
from parfde.cli import main
from parfde.runtime import startup
if startup.launched()[1] == 1:
    startup.threads_chosen = lambda: signal.raise_signal(signal.SIGINT)
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.exit(main())
"""
    assert "interrupted" in the_error(python("-c", script, "example1", ranks=2), 130)


def test_ctrl_c_in_the_commands_first_lines():
    script = """
import os, signal, sys, warnings
from parfde.cli import main
signal.signal(signal.SIGINT, signal.default_int_handler)
warnings.simplefilter = lambda *_: os.kill(os.getpid(), signal.SIGINT)
sys.exit(main())
"""
    assert "interrupted" in the_error(python("-c", script, "example1"), 130)


def test_of_two_ranks_that_fail_without_the_first_only_one_speaks():
    script = """
import time
from mpi4py import MPI
from parfde.runtime import collective
collective._PATIENCE, rank = 0.2, MPI.COMM_WORLD.rank
MPI.COMM_WORLD.Barrier()
if rank:
    collective.end_together(lambda: print("fault", flush=True), 3)
time.sleep(60)
"""
    done = python("-c", script, ranks=3)
    assert (done.returncode, done.stdout.count("fault")) == (3, 1)


@pytest.mark.skipif(not hasattr(os, "pidfd_open"), reason="the soak needs it, and conda's Python lacks it")
def test_a_short_soak():
    done = python(ROOT / "scripts/soak.py", "--signals", 12, "--seed", 3, seconds=240)
    assert done.returncode == 0, done.stdout + done.stderr

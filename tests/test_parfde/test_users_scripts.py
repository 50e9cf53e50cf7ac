"""Sweeps, faults in users' functions, long loops of solves, and pickles."""

import copy
import os
import pickle
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

import parfde

from support import python

SWEEP = """
import parfde
from mpi4py import MPI

world, errors = MPI.COMM_WORLD, []
for beta in [1.2, 1.5][world.rank :: world.size]:
    errors.append(parfde.solve(parfde.load("example1", beta=beta, cells=8), comm=MPI.COMM_SELF).max_error)
errors = world.allreduce(errors)
"""
AFTERWARDS = """
together = parfde.solve(parfde.load("example1", beta=1.5, cells=8), {"ksp_converged_reason": True})
assert together.ranks == 3 and abs(together.max_error / errors[1] - 1) < 1e-8
from petsc4py import PETSc
assert PETSc.COMM_WORLD.size == PETSc.Vec().createMPI(5).comm.size == 3
"""


@pytest.mark.parametrize("script", [SWEEP, SWEEP + AFTERWARDS], ids=["alone", "and then together"])
def test_a_sweep_with_more_ranks_than_cases(script):
    done = python("-c", script, ranks=3, seconds=60)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parallel
@pytest.mark.parametrize(
    "key", ["diffusivity", "velocity", "weight", "initial", "source", "boundary", "reaction", "exact"]
)
def test_any_call_of_a_function_fails_on_all_ranks_together(here, comm, key):
    """One rank's function raises from its first call on, or its second, and so on, in set-up too."""
    calls, first = [], np.inf

    def function(*arguments):
        calls.append(None)
        if len(calls) > first and comm.rank == culprit:
            raise KeyError("only here")
        return 1 + 0.1 * np.sin(arguments[0])

    problem = parfde.load("example1", cells=8, steps=2, **{key: function})
    options = {"estimate": False, "integrator": "steps"}
    for culprit in sorted({0, comm.size - 1}):
        calls.clear()
        first = np.inf
        parfde.solve(problem, options)
        count = comm.bcast(len(calls), culprit)
        for first in np.unique(np.linspace(0, count - 1, min(count, 5), dtype=int)):  # noqa: B007
            calls.clear()
            with pytest.raises(parfde.RunError, match=f"function for {key} raised KeyError"):
                parfde.solve(problem, options)


@pytest.mark.parallel
def test_a_function_that_exits_on_one_rank_exits_on_all(comm):
    def diffusivity(x):
        if comm.rank == comm.size - 1:
            raise SystemExit(7)
        return 1

    with pytest.raises(SystemExit, match="7"):
        parfde.solve(parfde.load("example1", cells=8, diffusivity=diffusivity))


def test_300_solves_that_print_each_on_a_new_communicator(capfd):
    problem = parfde.Problem(terms=[0.5, 1], beta=1.5, cells=4, steps=1, initial="x")
    files = len(os.listdir("/dev/fd"))
    for _ in range(300):
        comm = MPI.COMM_SELF.Dup()
        parfde.solve(problem, {"ksp_converged_reason": True, "integrator": "steps"}, comm)
        comm.Free()
    assert (capfd.readouterr().out.count("converged due to"), len(os.listdir("/dev/fd"))) == (300, files)


@pytest.mark.parallel
def test_a_result_survives_pickling(comm):
    problem = parfde.load("example2", cells=[4, 5], steps=3, initial=lambda x, y: x * y, boundary="t*x")
    result = parfde.solve(problem, {"probes": [0.5, 0.5]})
    whole = copy.deepcopy(result).gather()
    for rank in range(comm.size):  # Each pickles alone.
        data = comm.bcast(pickle.dumps(result) if comm.rank == rank else None, rank)
    again = pickle.loads(pickle.dumps(pickle.loads(data)))
    assert (again.summary["problem"], again.t, again.state.step) == (result.summary["problem"], 1.5, 3)
    assert np.array_equal(again.series["u_at_0.5_0.5"], result.series["u_at_0.5_0.5"])
    assert np.array_equal(again.state.u, comm.bcast(whole)[1:-1, 1:-1][again.state.slices])
    assert again.coordinates[1] == pytest.approx(np.linspace(0, 1, 6))
    if comm.size == 1:
        assert np.array_equal(again.gather(), whole)
    else:
        with pytest.raises(parfde.RunError, match="gather first"):
            again.gather()


@pytest.mark.filterwarnings("ignore:initial. .* snapshot")
def test_pickles_outlive_their_files_and_open_without_mpi(here):
    first = parfde.solve(parfde.load("example1", cells=8, steps=2), {"output": "u.h5"})
    Path("k.csv").write_text("0,1\n1,2\n")
    np.save("f.npy", np.arange(9.0))
    problem = parfde.load("example1", cells=8, steps=2, initial="u.h5", diffusivity="k.csv", source="f.npy")
    data, expected = pickle.dumps(problem), parfde.solve(problem).gather()
    for path in here.iterdir():
        path.unlink()
    assert np.array_equal(parfde.solve(pickle.loads(data)).gather(), expected)
    Path("p").write_bytes(pickle.dumps(first))
    script = (
        "import pickle, sys; print(pickle.load(open('p', 'rb')).gather().max(), 'mpi4py.MPI' in sys.modules)"
    )
    assert python("-c", script).stdout == f"{first.gather().max()} False\n"

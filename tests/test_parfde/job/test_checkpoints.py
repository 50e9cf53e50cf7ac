import os
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest
from mpi4py import MPI

import parfde

from support import close

PROBLEM = parfde.load("example2", cells=[4, 7], steps=40, grading=2, damped_steps=3, initial="x", exact="t*x")
FILES = {
    "checkpoint": "c",
    "resume": True,
    "output": "u.h5",
    "save_every": 7,
    "save_times": [0.25, 1.1],
    "series": "s.csv",
}


def contents(prefix=""):
    with h5py.File(f"{prefix}u.h5") as file:
        return file["t"][:], file["u"][:], np.loadtxt(f"{prefix}s.csv", delimiter=",", skiprows=2)


def everything(folder):
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()}


@pytest.mark.parallel
@pytest.mark.parametrize("history_type", ["direct", "soe"])
def test_legs_on_other_ranks_and_solvers_match_an_unbroken_run(here, comm, history_type):
    options = FILES | {"history_type": history_type}
    whole = parfde.solve(PROBLEM, options | {"checkpoint": "wc", "output": "wu.h5", "series": "ws.csv"})
    first = 1
    for stop, alone, pc_type in (
        (5, True, "rchan"),
        (16, False, "tau"),
        (21, True, "none"),
        (99, False, "auto"),
    ):
        if comm.rank == 0 or not alone:
            leg = parfde.solve(
                PROBLEM,
                options | {"stop_at_step": stop, "pc_type": pc_type},
                MPI.COMM_SELF if alone else comm,
            )
            assert (leg.first_step, leg.last_step, leg.finished) == (first, min(stop, 40), stop == 99)
        first = stop + 1
        comm.Barrier()
    assert leg.max_error == pytest.approx(whole.max_error, rel=1e-10)
    assert all(close(ours, theirs, 1e-10) for ours, theirs in zip(contents(), contents("w"), strict=True))


def test_what_was_written_after_the_checkpoint_is_not_repeated(here):
    parfde.solve(PROBLEM, FILES | {"stop_at_step": 9})
    early = Path("c").read_bytes()
    parfde.solve(PROBLEM, FILES | {"stop_at_step": 9})  # The same job again goes on to the end.
    expected = contents()
    for restore in (lambda: Path("c").write_bytes(early), Path("c").unlink):
        restore()
        with open("s.csv", "a") as file:
            file.write("4")
        assert parfde.solve(PROBLEM, FILES).finished
        assert all(close(ours, theirs, 1e-10) for ours, theirs in zip(contents(), expected, strict=True))


def test_a_finished_run_changes_nothing(here):
    options = FILES | {"summary": "s.json", "overwrite": True}
    result = parfde.solve(PROBLEM, options)
    before = everything(here)
    assert np.array_equal(parfde.solve(PROBLEM, options).gather(), result.gather())
    assert everything(here) == before


def test_probes_and_history_options_may_change(here):
    parfde.solve(PROBLEM, FILES | {"stop_at_step": 9, "history_type": "soe", "probes": [0, 0]})
    with pytest.warns(parfde.ParfdeWarning, match="checkpoint's soe history"):
        parfde.solve(PROBLEM, FILES | {"history_type": "direct", "probes": [1, 1]})
    series = np.genfromtxt("s.csv", delimiter=",", names=True)
    assert (
        np.isfinite(series["u_at_0_0"]).tolist()
        == np.isnan(series["u_at_1_1"]).tolist()
        == [n <= 9 for n in range(41)]
    )


@pytest.mark.parallel
@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGTERM])
def test_a_signal_to_one_rank_saves_and_stops(here, comm, number):
    before = signal.getsignal(number)
    for state in parfde.march(PROBLEM, {"checkpoint": "c"}):
        if state.step == 3 and comm.rank == comm.size - 1:
            os.kill(os.getpid(), number)
    assert (state.step, signal.getsignal(number)) == (4, before)
    assert parfde.solve(PROBLEM, {"checkpoint": "c", "resume": True}).first_step == 5


def test_a_leg_with_no_time_still_makes_a_step(here):
    assert [parfde.solve(PROBLEM, FILES | {"wall_time": 0}).last_step for _ in range(2)] == [1, 2]


@pytest.mark.parallel
def test_damage_anywhere_is_refused_and_nothing_changes(here, comm):
    parfde.solve(PROBLEM, FILES | {"stop_at_step": 20})
    good, random = comm.bcast(Path("c").read_bytes()), np.random.default_rng(3)
    flipped = [
        good[:i] + bytes([good[i] ^ 4]) + good[i + 1 :]
        for i in (0, 18, 99, *random.integers(len(good), size=5), len(good) - 1)
    ]
    for bad in (*flipped, good[:-8], good[:300], good + b"0", b""):
        if comm.rank == 0:
            Path("c").write_bytes(bad)
            before = everything(here)
        with pytest.raises(parfde.InputError, match="checkpoint: c is damaged"):
            parfde.solve(PROBLEM, FILES | {"overwrite": True})
        assert comm.rank > 0 or everything(here) == before


@pytest.mark.parametrize(
    "change",
    [{"steps": 41}, {"beta": 1.6}, {"initial": "x + 1e-9"}, {"initial": np.ones((5, 8))}, {"exact": None}],
)
@pytest.mark.parametrize("option", ["checkpoint", "output", "series"])
def test_another_problems_files_need_overwrite(here, option, change):
    parfde.solve(PROBLEM, FILES | {"stop_at_step": 2})
    options = {"checkpoint": "new", "resume": True, "stop_at_step": 3, option: FILES[option]}
    with pytest.raises(
        parfde.InputError, match=f"{option}: .* another problem .its {next(iter(change))} differs"
    ):
        parfde.solve(PROBLEM.replace(**change), options)
    assert parfde.solve(PROBLEM.replace(**change), options | {"overwrite": True}).first_step == 1


def test_functions_are_compared_by_their_values_and_formulas_by_their_structure(here):
    options = {"checkpoint": "c", "resume": True, "wall_time": 0}
    parfde.solve(PROBLEM.replace(source=lambda x, y, t: t * x * y), options)
    assert (
        parfde.solve(PROBLEM.replace(source=lambda a, b, c: b * a * c, initial=" (X) "), options).first_step
        == 2
    )
    with pytest.raises(parfde.InputError, match="its source differs"):
        parfde.solve(PROBLEM.replace(source=lambda x, y, t: min(t, 1.4) * x * y), options)


def test_functions_that_differ_in_one_early_step_are_told_apart(here):
    def pulse(height):
        return PROBLEM.replace(steps=200, grading=1, source=lambda x, y, t: height * (0.008 < t < 0.015))

    options = {"checkpoint": "c", "resume": True, "stop_at_step": 3}
    parfde.solve(pulse(1), options)
    with pytest.raises(parfde.InputError, match="its source differs"):
        parfde.solve(pulse(100), options)


@pytest.mark.parametrize("name", ["u.h5", "s.csv-metadata.json"])
def test_damaged_output_is_not_replaced_midway(here, name):
    parfde.solve(PROBLEM, FILES | {"stop_at_step": 9})
    os.truncate(name, 100)
    with pytest.raises(parfde.InputError, match="is damaged"):
        parfde.solve(PROBLEM, FILES | {"overwrite": True})


def test_snapshots_that_no_leg_saved_are_pointed_out(here):
    parfde.solve(PROBLEM, {"checkpoint": "c", "stop_at_step": 9})
    with pytest.warns(parfde.ParfdeWarning, match="u.h5 lacks 2 snapshots"):
        parfde.solve(PROBLEM, {"checkpoint": "c", "resume": True, "output": "u.h5", "save_every": 7})

"""Files in every format version keep opening. Never write those under tests/stored anew."""

import shutil

import h5py
import numpy as np
import pytest

import parfde
from parfde.output.pictures import plot_results

from support import ROOT, close, field


@pytest.mark.parametrize("history_type", ["direct", "soe"])
def test_a_run_stopped_in_version_1_goes_on(here, history_type):
    shutil.copytree(ROOT / "tests/stored/1", here, dirs_exist_ok=True)
    problem = parfde.load("problem.toml", boundary=lambda x, t: t * x)
    files = {"checkpoint": f"{history_type}.checkpoint", "output": "run.h5", "series": "run.csv"}
    plot_results(here / "run.h5", here / "run.png")
    result = parfde.solve(problem, files | {"resume": True, "save_every": 10})
    assert (result.first_step, result.history_type) == (21, history_type)
    assert close(result.gather(), field(problem), 1e-9)
    assert np.loadtxt("run.csv", delimiter=",", skiprows=1)[:, 0].tolist() == list(range(41))
    with h5py.File("run.h5") as file:
        assert file["t"][:] == pytest.approx(np.linspace(0, 1, 5) ** 2)

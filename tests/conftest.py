import os

os.environ.setdefault("OMP_NUM_THREADS", "1")  # Before NumPy loads.

import pytest
from hypothesis import settings

import support

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture
def comm():
    return support.WORLD


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working folder, which all ranks share."""
    folder = support.WORLD.bcast(tmp_path)
    monkeypatch.chdir(folder)
    yield folder
    support.WORLD.Barrier()

import numpy as np
import pytest
from petsc4py import PETSc

import shell_ops
from shell_ops.layout import check_size

from support import ROOT, python


@pytest.mark.parametrize(
    ("columns", "rows", "message"),
    [
        ([[2, 1, 0]], None, "each axis"),
        ([[2, 1, 0], [2, 1, 0]], None, "axis 1 needs"),
        ([[2, 1, np.nan], [2, 1]], None, "finite"),
        ([[2, 1, 1j], [2, 1]], None, "real"),
        ([[2, 1, 0], [2, 1]], [[3, 1, 0], [2, 1]], "different entries"),
    ],
)
def test_bad_entries_are_refused(columns, rows, message):
    with pytest.raises(ValueError, match=message):
        shell_ops.toeplitz_sum(shell_ops.Layout((3, 2)), columns, rows)


def test_sizes_past_32_bits_are_refused():
    with pytest.raises(ValueError, match="32-bit"):
        shell_ops.Layout((2000, 2000, 2000))
    if np.dtype(PETSc.IntType).itemsize == 4:
        with pytest.raises(ValueError, match="64-bit-indices"):
            check_size((2000, 2000, 2000), ranks=1000)


def test_it_stands_alone():
    assert python("-c", "import sys, shell_ops; print('parfde' in sys.modules)").stdout == "False\n"


def test_everything_works_without_ducc0():
    script = "import sys, pytest; sys.modules['ducc0'] = None; sys.exit(pytest.main(sys.argv[1:]))"
    done = python(
        "-c", script, "-qx", "-p", "no:cacheprovider", ROOT / "tests/test_shell_ops/test_against_dense.py"
    )
    assert done.returncode == 0, done.stdout

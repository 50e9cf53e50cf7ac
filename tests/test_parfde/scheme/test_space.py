import numpy as np
import pytest
from scipy.linalg import toeplitz

from parfde.scheme import space

from manufactured import BUMP, left_derivative
from support import close, orders


@pytest.mark.parametrize("skew", [1, -1])
@pytest.mark.parametrize("beta", [1.2, 1.7])
def test_full_skew_is_the_one_sided_derivative(beta, skew):
    errors = []
    for cells in (64, 128, 256):
        x, stencil = np.arange(1, cells) / cells, space.riesz(beta, skew, 2, cells, 1 / cells)
        expected = -left_derivative(BUMP, beta, x if skew == 1 else 1 - x) / np.cos(np.pi * beta / 2)
        errors.append(np.abs(-toeplitz(stencil.column, stencil.row) @ BUMP(x) - expected).max())
    assert orders(errors) == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("cells", [2, 3, 17])
@pytest.mark.parametrize(("beta", "skew"), [(1.1, 0), (1.5, 0.6), (2, 1)])
def test_the_flux_differences_to_the_derivative_and_constants_vanish(beta, skew, cells):
    def with_outside(stencil):
        return np.column_stack([stencil.before, toeplitz(stencil.column, stencil.row), stencil.after])

    nodes, flux = (
        with_outside(space.riesz(beta, skew, 2, cells, 0.5)),
        with_outside(space.riesz_flux(beta, skew, cells, 0.5)),
    )
    assert close(-np.diff(flux, axis=0) / 0.5, nodes, 1e-13)
    assert np.abs(flux.sum(1)).max() < 1e-13

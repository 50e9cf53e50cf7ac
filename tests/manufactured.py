"""Problems with a known solution, for any combination of terms, from the power rule alone."""

from math import prod

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import gamma, rgamma

import parfde

BUMP = 1000 * Polynomial([0, 1, -1]) ** 5
STEP = (630 * Polynomial([0, 1, -1]) ** 4).integ()  # Rises smoothly from 0 to 1.


def left_derivative(polynomial, order, x):
    """Of what is zero for x < 0."""
    return sum(
        c * gamma(p + 1) * rgamma(p + 1 - order) * x ** (p - order)
        for p, c in enumerate(polynomial.coef)
        if c
    )


def problem(
    dimension=1,
    beta=1.6,
    skew=0.0,
    drift=0.0,
    varying=False,
    form="flux",
    boundary=False,
    reaction=None,
    **keys,
):
    """u = (1 + t^2) times a profile per axis. K is 1 + x^2 and v is drift (1 + x), if they vary."""
    rise = STEP * float(boundary)
    profile = BUMP + rise + boundary / 2

    def spatial(x):
        def two_sided(order, sign):
            left, right = left_derivative(BUMP + rise, order, x), left_derivative(BUMP - rise, order, 1 - x)
            return -((1 + skew) * left + sign * (1 - skew) * right) / (2 * np.cos(np.pi * beta / 2))

        result = (1 + varying * x**2) * two_sided(beta, 1) - drift * (1 + varying * x) * profile.deriv()(x)
        if varying and form == "flux":
            result += 2 * x * two_sided(beta - 1, -1) - drift * profile(x)
        return result

    def exact(*point):
        return (1 + point[-1] ** 2) * prod(map(profile, point[:-1]))

    def source(*point):
        *place, t = point
        derivative = 2 * t + 2 * t**1.5 / gamma(2.5)
        spread = sum(spatial(x) * prod(map(profile, place[:d] + place[d + 1 :])) for d, x in enumerate(place))
        made = reaction(exact(*point), *point) if reaction else 0
        return derivative * prod(map(profile, place)) - (1 + t**2) * spread - made

    axes = "xyz"[:dimension]
    return parfde.Problem(
        **{"steps": 64, "grading": 1, "damped_steps": 0} | keys,
        domain=[(0, 1)] * dimension,
        terms=[[1, 1], [0.5, 1]],
        beta=beta,
        skew=skew,
        form=form,
        diffusivity=[f"1 + {axis}^2" if varying else 1 for axis in axes],
        velocity=[f"{drift}*(1 + {axis})" if varying and drift else drift for axis in axes],
        initial=lambda *place: exact(*place, 0),
        boundary=exact if boundary else 0,
        reaction=reaction,
        source=source,
        exact=exact,
    )

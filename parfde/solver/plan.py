"""How a problem will be solved. Making a plan allocates nothing of the grid's size."""

from dataclasses import dataclass
from math import ceil, pi
from typing import Any

import numpy as np
from petsc4py import PETSc

from shell_ops.layout import check_size, splits_line
from shell_ops.preconditioners import FASTDIAG_UP_TO

from ..errors import InputError, suggest
from ..problem import Problem, values
from ..scheme.history import BLOCK
from ..scheme.kernel import ExponentialKernel
from ..scheme.orders import Orders, quadrature
from ..scheme.space import centred
from .options import OUR_PRECONDITIONERS
from .settings import Settings

ASSEMBLED = ("cholesky", "lu")
ASSEMBLED_UP_TO = 16_384
DIRECT_HISTORY_UP_TO = 64
_SYMMETRIC_ONLY = """cg groppcg pipecg pipecgrr pipelcg pipeprcg pipecg2 fcg pipefcg cr pipecr minres symmlq
    nash stcg gltr qcg"""


@dataclass(frozen=True)
class Plan:
    """`kernel` is None for the direct history. `spectrum` roughly bounds the eigenvalues of A."""

    problem: Problem
    settings: Settings
    ranks: int
    orders: Orders
    symmetric: bool
    spectrum: tuple[float, float]
    ksp_type: str
    pc_type: str
    guess_levels: int
    split_line: bool
    kernel: ExponentialKernel | None
    block: int
    warnings: tuple[str, ...]

    @property
    def history_type(self) -> str:
        return "direct" if self.kernel is None else "soe"

    def rounding(self, shift: float) -> float:
        """Return the relative residual that rounding leaves in one step."""
        return np.finfo(float).eps.item() * (shift + self.spectrum[1]) / (shift + self.spectrum[0])


def make_plan(
    problem: Problem, settings: Settings, ranks: int, history: dict[str, Any] | None = None
) -> Plan:
    """`history` holds the parameters of a saved history, which then win over the options."""
    try:
        check_size(problem.shape, ranks)
    except ValueError as error:
        raise InputError(f"cells: {error}") from None
    orders = quadrature(problem)
    media = _Media(problem)
    symmetric = not (problem.skewed or problem.has("velocity")) and all(
        not problem.field("diffusivity", axis).depends or (beta == 2 and problem.form == "flux")
        for axis, beta in enumerate(problem.beta)
    )
    split = splits_line(problem.shape, ranks, {"copy": False, "split": True}.get(settings["line_fft"]))
    pc_type = _preconditioner(problem, settings["pc_type"], ranks, symmetric, split, media)
    exact = pc_type in ASSEMBLED or (
        pc_type == "fastdiag" and symmetric and not problem.varying and not problem.has("reaction")
    )
    ksp_type = _krylov(settings["ksp_type"], pc_type, symmetric, exact)
    if history is None:
        kernel, block = _kernel(problem, settings, orders), BLOCK
    else:
        block = history["block"]
        kernel = (
            ExponentialKernel(*map(np.array, (history["rates"], history["weights"])))
            if "rates" in history
            else None
        )

    # The derivative's size over the whole run sets what rounding can add up to.
    slowest = float(orders.weights @ problem.final_time**-orders.alphas)
    fastest = float(orders.weights @ (problem.final_time / problem.steps) ** -orders.alphas)
    low, high = media.spectrum()
    warnings = media.drift_warnings()
    if (noise := np.finfo(float).eps * high / (slowest + low)) > 1e-6:
        warnings.append(f"on a grid this fine, rounding may change the solution by {noise:.0e} of its size")
    levels = _guess_levels(settings, ksp_type, exact, (fastest + high) / (fastest + low))
    return Plan(
        problem,
        settings,
        ranks,
        orders,
        symmetric,
        (low, high),
        ksp_type,
        pc_type,
        levels,
        split,
        kernel,
        block,
        tuple(warnings),
    )


class _Media:
    """Each axis's diffusivity and speed, on a coarse sample of the nodes."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        lines = [
            low + spacing * np.linspace(1, cells - 1, min(cells - 1, 33)).round()
            for (low, _), spacing, cells in zip(problem.domain, problem.spacing, problem.cells, strict=True)
        ]
        points = dict(zip(problem.axes, np.ix_(*lines), strict=True))
        self.diffusivity, self.speed = [], []
        for axis in range(len(lines)):
            field = problem.field("diffusivity", axis)
            self.diffusivity.append(field.sample(points))
            field.require(self.diffusivity[-1] > 0, "is not positive", points)
            self.speed.append(np.abs(problem.field("velocity", axis).sample(points)))

    def spectrum(self) -> tuple[float, float]:
        low = high = 0.0
        problem = self._problem
        for axis, (beta, spacing) in enumerate(zip(problem.beta, problem.spacing, strict=True)):
            low += 0.7 * self.diffusivity[axis].min() * (pi / spacing / problem.cells[axis]) ** beta
            high += self.diffusivity[axis].max() * (2 / spacing) ** beta + self.speed[axis].max() / spacing
        return float(low), float(high)

    def peclet(self, axis: int, length: float) -> float:
        """Return drift over diffusion, across a length."""
        ratio = np.max(self.speed[axis] / self.diffusivity[axis])
        return float(ratio) * length ** (self._problem.beta[axis] - 1)

    def drift_warnings(self) -> list[str]:
        """Central differences oscillate once drift outweighs the jumps to the next node."""
        warnings = []
        problem = self._problem
        for axis, (name, beta) in enumerate(zip(problem.axes, problem.beta, strict=True)):
            excess = self.peclet(axis, problem.spacing[axis]) / (-2 * centred(beta, 2)[1])
            if excess > 1 + 1e-9:
                digits = np.log10(problem.cells[axis]) + np.log10(excess) / (beta - 1)
                remedy = f"{ceil(10**digits - 1e-6)} cells would do" if digits < 12 else "no grid would do"
                warnings.append(
                    f"{problem.cells[axis]} cells along {name} are too coarse for the velocity, "
                    f"so the solution may oscillate: {remedy}"
                )
        return warnings


def _petsc_names(kind: Any) -> list[str]:
    return [value for name, value in vars(kind.Type).items() if name.isupper()]


def _preconditioner(
    problem: Problem, name: str, ranks: int, symmetric: bool, split: bool, media: _Media
) -> str:
    if name == "auto":
        return _fastest_preconditioner(problem, split, media)
    known = ["auto", *OUR_PRECONDITIONERS, "none", "jacobi", *ASSEMBLED]
    if name not in known + _petsc_names(PETSc.PC):
        raise InputError(f"-pc_type: {name} is not known: {suggest(name, known)}")
    if name in ASSEMBLED and (ranks > 1 or problem.unknowns > ASSEMBLED_UP_TO):
        raise InputError(
            f"-pc_type {name} factors a dense matrix, so it takes one rank and up to {ASSEMBLED_UP_TO:,} "
            f"unknowns, not {ranks} and {problem.unknowns:,}"
        )
    if name == "cholesky" and not symmetric:
        raise InputError("-pc_type cholesky needs a symmetric problem: use lu, or leave the option out")
    if name == "fastdiag" and (split or max(problem.shape) > FASTDIAG_UP_TO):
        raise InputError(f"-pc_type fastdiag takes whole lines of up to {FASTDIAG_UP_TO:,} nodes: use tau")
    return "rchan" if name == "shell" else name


def _fastest_preconditioner(problem: Problem, split: bool, media: _Media) -> str:
    """The rule and its measurements are in docs/performance.md."""
    return "fastdiag" if len(problem.shape) > 1 else "tau"


def _krylov(name: str, pc_type: str, symmetric: bool, exact: bool) -> str:
    if name == "auto":
        return "preonly" if pc_type in ASSEMBLED else "cg" if symmetric else "gmres"
    known = [*_petsc_names(PETSc.KSP), "pipeprcg", "pipecg2"]
    if name not in known:
        raise InputError(f"-ksp_type: {name} is not known: {suggest(name, known)}")
    if name in _SYMMETRIC_ONLY.split() and not symmetric:
        raise InputError(
            f"-ksp_type {name} needs a symmetric matrix, and velocity, skew or a varying diffusivity makes "
            "this one nonsymmetric: use gmres or bcgs, or leave the option out"
        )
    if name in ("preonly", "none") and not exact:
        raise InputError(f"-ksp_type {name} would give a wrong answer, because {pc_type} is not exact here")
    return name


def _kernel(problem: Problem, settings: Settings, orders: Orders) -> ExponentialKernel | None:
    name, steps = settings["history_type"], problem.steps
    if name == "direct" or (name == "auto" and steps <= DIRECT_HISTORY_UP_TO and orders.alphas.min() < 1):
        return None
    shortest = problem.final_time * steps**-problem.grading / 2
    kernel = ExponentialKernel.fit(orders, shortest, problem.final_time, settings["history_tolerance"])
    return None if name == "auto" and len(kernel.rates) + BLOCK >= steps else kernel


def _guess_levels(settings: Settings, ksp_type: str, exact: bool, condition: float) -> int:
    wanted = settings.petsc_value("ksp_initial_guess_nonzero")
    with values.about("-ksp_initial_guess_nonzero"):
        if ksp_type in ("preonly", "none") or (wanted is not None and not values.flag(wanted)):
            return 0
    if settings["guess_levels"] is not None:
        return int(settings["guess_levels"])
    if exact and wanted is None and condition < 1000:
        return 0  # One iteration is enough from zero, and a guess costs a product.
    return 2 if exact else 5

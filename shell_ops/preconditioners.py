"""The shell preconditioners. Each replaces every axis's Toeplitz matrix by one it can diagonalise."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from petsc4py import PETSc

from .arrays import Array
from .bases import Basis, Cosine, Fourier, Hartley, LongFourier, LongSine, QuarterWave, Sine, SingleSine
from .context import Context
from .diagonalisation import Diagonalisation
from .eigenvectors import eigenvectors
from .kernel import Fold
from .layout import Layout
from .operator import Ends, ToeplitzSum
from .term import Term
from .woodbury import CorrectedLines, LineSolves

FASTDIAG_UP_TO = 8192  # Points per axis. Every rank finds and keeps all the eigenvectors.
_TAPER = 0.3  # The shift, over the diagonal, whose inverse blurs over a point or two.
_EXACT_UP_TO = 300  # Points of an axis whose eigenvectors are as quick as its sine transform.

_WAVES: dict[Ends, Callable[[Array], Basis]] = {
    ("zero", "zero"): Sine,
    ("mirror", "mirror"): Cosine,
    ("mirror", "zero"): partial(QuarterWave, first=True),
    ("zero", "mirror"): partial(QuarterWave, first=False),
    ("ring", "ring"): Hartley,
}
Inverse = Diagonalisation | LineSolves

_SET_UP = PETSc.Log.Event("ToeplitzPCSetUp")
_APPLY = PETSc.Log.Event("ToeplitzPCApply")


class TransformPC(Context):
    """The mechanism: the inverse of `S M`, with `M` diagonalised axis by axis and `S` diagonal.

    `M` stands for the matrix with its coefficients averaged, and a new shift needs no new transforms.
    `S` restores the true diagonal where coefficients vary. A symmetric matrix takes half of it on each
    side, which CG needs, but which copes far worse with jumps.

    `M` knows nothing of a mask, so towards its edge the diagonal alone takes over.
    """

    description: str

    def __init__(self) -> None:
        self._matrix: ToeplitzSum | None = None
        self._inverse: Inverse | None = None
        self._before: Array | None = None
        self._after: Array | None = None
        self._local: Array | None = None
        self._taper: Array | None = None

    def bases(self, layout: Layout, terms: list[Term], ends: Sequence[Ends]) -> list[Basis]:
        """Return the transform and eigenvalues for each axis's term."""
        raise NotImplementedError

    def fold(self, length: int, ring: bool) -> Fold:
        """Return how an axis's diagonals make up the first column of the matrix that stands for it."""
        raise ValueError(f"{type(self).__name__} needs a sum of terms along the axes: use TauPC or RChanPC")

    def inverse(self, matrix: ToeplitzSum, terms: list[Term]) -> Inverse:
        layout, rings = matrix.layout, ["ring" in pair for pair in matrix.ends]
        folds = list(map(self.fold, layout.shape, rings)) if matrix.kernel else []
        inverse = Diagonalisation(layout, self.bases(layout, terms, matrix.ends))
        if matrix.kernel:
            inverse.add(matrix.kernel.folded(folds, layout.slices[0]))
        return inverse

    def setUp(self, pc: PETSc.PC) -> None:
        _, mat = pc.getOperators()
        matrix = mat.getPythonContext() if mat.getType() == PETSc.Mat.Type.PYTHON else None
        if not isinstance(matrix, ToeplitzSum):
            raise TypeError(f"{type(self).__name__} needs a matrix from shell_ops")
        layout = matrix.layout
        with _SET_UP:
            if self._inverse is None or matrix is not self._matrix:
                self.reset(pc)
                nearest = matrix.nearest_toeplitz()
                self._mean_diagonal = sum(
                    (term.column[0] for term in nearest), matrix.kernel.centre() if matrix.kernel else 0
                )
                self._matrix, self._inverse = (
                    matrix,
                    self.inverse(matrix, nearest),
                )
                self._taper = None if matrix.mask is None else self._tapered(self._inverse, matrix.mask)
            shift = matrix.multiple
            if matrix.extra is not None:
                # A negative mean must not make the preconditioner indefinite.
                shift = max(shift + layout.mean(matrix.extra), shift / 10)
            self._inverse.set_shift(shift)
            self._set_scales(matrix, shift + self._mean_diagonal)

    def _tapered(self, inverse: Inverse, mask: Array) -> Array:
        """Return the mask, falling off over the last few points. `M` itself does the blurring."""
        shift, outside = _TAPER * self._mean_diagonal, np.empty(mask.shape)
        inverse.set_shift(shift)
        inverse.solve(shift * ~mask, outside)
        return mask * np.clip(1 - 2 * outside, 0, 1)

    def _set_scales(self, matrix: ToeplitzSum, mean: float) -> None:
        self._before = self._after = self._local = None
        if (taper := self._taper) is None and not (matrix.varies and mean > 0):
            return
        diagonal = np.maximum(np.abs(matrix.diagonal()), 1e-12 * abs(mean))
        self._before = abs(mean) / diagonal
        if matrix.symmetric:
            self._before = self._after = np.sqrt(self._before)
        if taper is not None:
            self._before, self._local = taper * self._before, (1 - taper**2) / diagonal
            self._after = self._before if matrix.symmetric else taper

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec, transpose: bool = False) -> None:
        assert self._matrix is not None
        assert self._inverse is not None
        before, after = (self._after, self._before) if transpose else (self._before, self._after)
        with _APPLY:
            source, target = self._matrix.slabs(x, y)
            self._inverse.solve(source if before is None else before * source, target, transpose)
            if after is not None:
                target *= after
            if self._local is not None:
                target += self._local * source
            PETSc.Log.logFlops(self._inverse.flops)

    def applyTranspose(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.apply(pc, x, y, transpose=True)

    def describe(self) -> str:
        return self.description + ("" if self._before is None else ", scaled to the matrix's diagonal")

    def reset(self, pc: PETSc.PC) -> None:
        self.free()

    def free(self) -> None:
        if self._inverse is not None:
            self._inverse.free()
        self._matrix = self._inverse = self._before = self._after = self._local = self._taper = None


class CirculantPC(TransformPC):
    """A circulant per axis, with `c_k = share_k t_k + share_(n - k) t_(k - n)`."""

    def share(self, fraction: Array) -> Array:
        """Return how much of a diagonal is kept, given its distance over the length."""
        raise NotImplementedError

    def fold(self, length: int, ring: bool) -> Fold:
        k = np.arange(length)
        return (
            [(k, np.ones(length))]
            if ring
            else [(k, self.share(k / length)), (k - length, self.share((length - k) / length))]
        )

    def bases(self, layout: Layout, terms: list[Term], ends: Sequence[Ends]) -> list[Basis]:
        bases: list[Basis] = []
        for term, pair in zip(terms, ends, strict=True):
            fold = self.fold(len(term.column), "ring" in pair)
            column = np.sum([weights * term.diagonals(offsets) for offsets, weights in fold], axis=0)
            last = term is terms[-1]
            bases.append(LongFourier(column, layout) if layout.split_line else Fourier(column, last))
        return bases


class RChanPC(CirculantPC):
    """R. Chan's circulant wraps every diagonal around."""

    description = "R. Chan's circulant"

    def share(self, fraction: Array) -> Array:
        return np.ones_like(fraction)


class StrangPC(CirculantPC):
    """Strang's circulant keeps the central diagonals."""

    description = "Strang's circulant"

    def share(self, fraction: Array) -> Array:
        return np.heaviside(0.5 - fraction, 0.5)


class TChanPC(CirculantPC):
    """T. Chan's circulant is the nearest in the Frobenius norm."""

    description = "T. Chan's circulant"

    def share(self, fraction: Array) -> Array:
        return 1 - fraction


class TauPC(TransformPC):
    """The tau matrix of the symmetric part, by the sine, cosine or Hartley transforms that suit the ends."""

    description = "tau matrix, by sine transforms"

    def fold(self, length: int, ring: bool) -> Fold:
        k, half = np.arange(length), np.full(length, 0.5)
        return [(k, half), (-k, half)] + [(k + 2, -half), (-k - 2, -half)] * (not ring)

    def bases(self, layout: Layout, terms: list[Term], ends: Sequence[Ends]) -> list[Basis]:
        columns = [(term.column + term.row) / 2 for term in terms]
        if layout.split_line:
            return [LongSine(columns[0], layout)]
        if len(columns) == 1 and ends[0] == ("zero", "zero"):
            return [SingleSine(columns[0])]
        return [
            (_WAVES[pair] if len(column) > 1 else Sine)(column)
            for column, pair in zip(columns, ends, strict=True)
        ]


class WoodburyPC(TauPC):
    """Nearly the inverse along the least symmetric axis, whatever its ends.

    Of the other axes it takes the symmetric part, as `FastDiagPC` does or, if they are long, `TauPC`.
    """

    description = "circulant with Woodbury's correction at the ends"

    def inverse(self, matrix: ToeplitzSum, terms: list[Term]) -> Inverse:
        if matrix.layout.split_line or matrix.kernel:
            raise ValueError("WoodburyPC takes terms along whole lines: use RChanPC or TauPC instead")
        axis = int(np.argmax([np.abs(term.column - term.row).max() / len(term.row) for term in terms]))
        bases: list[Basis | None] = [
            None
            if term is terms[axis]
            else wave
            if len(term.row) > _EXACT_UP_TO
            else eigenvectors(term.symmetric_part())
            for term, wave in zip(terms, self.bases(matrix.layout, terms, matrix.ends), strict=True)
        ]
        # Each shift costs the square of the rank, on every line.
        lines = CorrectedLines(terms[axis], "ring" in matrix.ends[axis], 1e-2 if len(terms) > 1 else 1e-3)
        return LineSolves(matrix.layout, bases, lines)


class FastDiagPC(TransformPC):
    """The symmetric part itself, by each axis's eigenvectors: exact for a symmetric Kronecker sum."""

    description = "fast diagonalisation, by each axis's eigenvectors"

    def bases(self, layout: Layout, terms: list[Term], ends: Sequence[Ends]) -> list[Basis]:
        if layout.split_line or max(layout.shape) > FASTDIAG_UP_TO:
            raise ValueError(
                f"FastDiagPC takes whole lines of up to {FASTDIAG_UP_TO} points: use TauPC instead"
            )
        symmetric = [term.symmetric_part() for term in terms]
        keys = [
            (t.column.tobytes(), *((i, j, block.tobytes()) for i, j, block in t.patches)) for t in symmetric
        ]
        found = {key: eigenvectors(term) for key, term in dict(zip(keys, symmetric, strict=True)).items()}
        return [found[key] for key in keys]

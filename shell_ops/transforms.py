"""The FFT library: ducc0 if it is installed, and otherwise SciPy's. `SHELL_OPS_FFT=scipy` forces that.

ducc0 is faster, but it is under the GPL, so nothing requires it.
"""

import os
from collections.abc import Sequence
from typing import Any

from .arrays import Array

Axes = Sequence[int] | None


class SciPyFFT:
    """The calls of `ducc0.fft` that we use. They divide by the length to the power `inorm/2`."""

    def __init__(self) -> None:
        import scipy.fft

        self._fft, self.good_size = scipy.fft, scipy.fft.next_fast_len

    def r2c(self, a: Array, axes: Axes = None, inorm: int = 0, out: Array | None = None) -> Array:
        return _into(out, self._fft.rfftn(a, axes=axes, norm=_norm(inorm, True)))

    def c2r(
        self, a: Array, axes: Axes, lastsize: int, forward: bool, inorm: int = 0, out: Array | None = None
    ) -> Array:
        sizes = [*(a.shape[axis] for axis in (axes or range(a.ndim))[:-1]), lastsize]
        return _into(out, self._fft.irfftn(a, sizes, axes or range(a.ndim), _norm(inorm, forward)))

    def c2c(
        self, a: Array, axes: Axes = None, forward: bool = True, inorm: int = 0, out: Array | None = None
    ) -> Array:
        transform = self._fft.fftn if forward else self._fft.ifftn
        return _into(out, transform(a, axes=axes, norm=_norm(inorm, forward), overwrite_x=out is a))

    def dst(self, a: Array, type: int, axes: Axes = None, inorm: int = 0, out: Array | None = None) -> Array:
        return _into(out, self._fft.dstn(a, type, axes=axes, norm=_norm(inorm, True)))

    def dct(self, a: Array, type: int, axes: Axes = None, inorm: int = 0, out: Array | None = None) -> Array:
        return _into(out, self._fft.dctn(a, type, axes=axes, norm=_norm(inorm, True)))

    def convolve_axis(self, a: Array, out: Array, axis: int, kernel: Array) -> Array:
        spectrum = self._fft.rfft(a, axis=axis)
        spectrum *= self._fft.rfft(kernel).reshape(-1, *[1] * (a.ndim - axis - 1))
        return _into(out, self._fft.irfft(spectrum, len(kernel), axis, overwrite_x=True))


def _norm(inorm: int, forward: bool) -> str:
    return ("backward", "ortho", "forward")[inorm if forward else 2 - inorm]


def _into(out: Array | None, result: Array) -> Array:
    if out is None:
        return result
    out[...] = result
    return out


def _library() -> Any:
    if os.environ.get("SHELL_OPS_FFT", "").lower() != "scipy":
        try:
            from ducc0 import fft

            return fft
        except ImportError:
            pass
    return SciPyFFT()


fft = _library()

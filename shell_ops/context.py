"""What the Python contexts of our PETSc objects share."""

import atexit
import ctypes
from typing import Any

from petsc4py import PETSc

_alive: set[int] = set()


class Context:
    """PETSc calls `create`, `view` and `destroy`."""

    _handle = 0  # An interrupt may come before `create` has set it.

    def describe(self) -> str:
        raise NotImplementedError

    def free(self) -> None:
        raise NotImplementedError

    def create(self, owner: Any) -> None:
        self._handle = owner.handle
        _alive.add(self._handle)

    def view(self, owner: Any, viewer: Any) -> None:
        if viewer.getType() == PETSc.Viewer.Type.ASCII:
            viewer.printfASCII(f"  {self.describe()}\n")

    def destroy(self, owner: Any) -> None:
        _alive.discard(self._handle)
        self.free()


@atexit.register
def _keep_alive() -> None:
    """PETSc 3.18 destroys leftover objects after Python has ended, and crashes on calling them."""
    for handle in _alive if not PETSc.Sys.isFinalized() else ():
        ctypes.CDLL(PETSc.__file__).PetscObjectReference(ctypes.c_void_p(handle))

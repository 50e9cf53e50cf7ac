"""How the past is kept."""

from dataclasses import dataclass
from typing import Any

from .history import BLOCK, DirectHistory, ExponentialHistory, History
from .kernel import ExponentialKernel
from .levels import Levels
from .mesh import Mesh
from .orders import Orders


@dataclass(frozen=True)
class Keeping:
    """Every increment or, given a `kernel`, one vector for each of its exponentials."""

    orders: Orders
    kernel: ExponentialKernel | None = None
    block: int = BLOCK

    @classmethod
    def by_exponentials(cls, orders: Orders, levels: Levels, tolerance: float) -> "Keeping":
        return cls(orders, ExponentialKernel.fit(orders, levels.shortest / 2, levels.times[-1], tolerance))

    @classmethod
    def restore(cls, orders: Orders, parameters: dict[str, Any]) -> "Keeping":
        return cls(orders, ExponentialKernel.restore(parameters), parameters["block"])

    @property
    def name(self) -> str:
        return "direct" if self.kernel is None else "soe"

    @property
    def exponentials(self) -> int:
        return 0 if self.kernel is None else len(self.kernel.rates)

    def vectors(self, steps: int) -> int:
        """Return how many vectors a run of so many steps keeps."""
        return steps if self.kernel is None else self.exponentials + self.block

    def history(self, mesh: Mesh, size: int) -> History:
        if self.kernel is None:
            return DirectHistory(mesh, self.orders, size, self.block)
        return ExponentialHistory(mesh, self.kernel, size, self.block)

"""From the solver's vectors to the fields that users see."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..formulas.fields import Array
from ..runtime.collective import agreed
from .grid import Grid

Faces = Mapping[tuple[int, int], Array]


@dataclass(frozen=True, eq=False)
class Parts:
    """All that a rank needs to show some levels. Each array has a first axis that counts them.

    `vectors` are the solver's. `faces` has the values of fixed faces, by (axis, side), unless they are 0.
    """

    vectors: Array
    faces: Faces

    @staticmethod
    def joined(every: Sequence["Parts"]) -> "Parts":
        if len(every) == 1:
            return every[0]
        faces = {face: np.concatenate([parts.faces[face] for parts in every]) for face in every[0].faces}
        return Parts(np.concatenate([parts.vectors for parts in every]), faces)


class Outline:
    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        lines = zip(grid.nodes, grid.closed, strict=True)
        self._inside = (..., *(slice(a.start - b.start, a.stop - b.start) for a, b in lines))

    def parts(self, vectors: Array, faces: Faces) -> Parts:
        """Collective."""
        return Parts(vectors, faces)

    def unknowns(self, parts: Parts, corrected: bool) -> Array:
        """Return u at the unknowns."""
        return parts.vectors

    def close(self, u: Array, faces: Faces) -> Array:
        """Return levels of u with the nodes beside the unknowns. Collective."""
        grid = self.grid
        closed = np.zeros((len(u), *map(len, grid.closed)))
        closed[self._inside] = u
        for index, axis in enumerate(grid.axes) if faces else ():
            for side, end in enumerate((slice(0, 1), slice(-1, None))):
                if axis.faces[side] == "fixed" and axis.face_node(side)[0] in grid.closed[index]:
                    closed[(*[slice(None)] * (index + 1), end)] = faces.get((index, side), 0)
        return closed

    def faces_at(self, t: float, like: Faces) -> Faces:
        """Return the same faces at a time between the levels. Collective."""
        grid = self.grid
        with agreed(grid.comm):
            return {
                face: field.sample({**grid.points(grid.face(*face, True)), "t": t})
                for face in like
                if (field := grid.problem.on_face(*face))
            }

"""Rewrites formulas."""

from collections.abc import Iterable, Mapping
from functools import partial, reduce

import numpy as np

from .formula import Formula
from .parser import VARIABLES, Program, Scope, Step


class Tree:
    """A formula's steps, to which more can be added. A node is the index of a step.

    Variables take the `values` that are given. `fixed` has numbers for steps, by their index in the formula.
    """

    def __init__(
        self, formula: Formula, values: Mapping[str, float] = {}, fixed: Mapping[int, float] = {}
    ) -> None:
        self._key, self._program = formula.key, Program(VARIABLES, Scope())
        self.steps, self.number = self._program.steps, self._program.number
        self.zero, self.one = self.number(0), self.number(1)
        self._depends: list[frozenset[str]] = []
        self.root = self.graft(formula, {name: self.number(value) for name, value in values.items()}, fixed)

    def graft(
        self, formula: Formula, variables: Mapping[str, int] = {}, fixed: Mapping[int, float] = {}
    ) -> int:
        """Add a formula's steps, with nodes in place of some variables, and return its node."""
        nodes: list[int] = []
        for index, (name, arguments, value) in enumerate(formula.steps):
            if index in fixed:
                nodes.append(self.number(fixed[index]))
            elif name == "variable" and value in variables:
                nodes.append(variables[value])
            else:
                nodes.append(self._copy(Step(name, tuple(nodes[a] for a in arguments), value)))
        return nodes[-1]

    def _copy(self, step: Step) -> int:
        known = [self.constant(argument) for argument in step.arguments]
        if known and None not in known:
            with np.errstate(all="ignore"):
                return self.number(step.value(*map(np.float64, known)))
        if step.name == "where" and known[0] is not None:
            return step.arguments[1 if known[0] else 2]
        if step.name in ("and", "*") and 0 in known:
            return self.zero
        return self._program.add(step)

    def variable(self, name: str) -> int:
        return self._program.add(Step("variable", value=name))

    def constant(self, node: int) -> float | None:
        return self.steps[node].value if self.steps[node].name == "number" else None

    def depends(self, node: int) -> frozenset[str]:
        for step in self.steps[len(self._depends) : node + 1]:
            own = frozenset([step.value] if step.name == "variable" else [])
            self._depends.append(own.union(*(self._depends[index] for index in step.arguments)))
        return self._depends[node]

    def apply(self, name: str, *arguments: int) -> int:
        """As `Program.apply`, but leave out what adds 0 or multiplies by 1."""
        neutral = {"+": self.zero, "*": self.one}.get(name)
        if neutral in arguments:
            return arguments[arguments[0] == neutral]
        if name == "*" and self.zero in arguments:
            return self.zero
        if name == "where" and (condition := self.constant(arguments[0])) is not None:
            return arguments[1 if condition else 2]
        return self._program.apply(name, *(arguments if neutral is None else sorted(arguments)))

    def total(self, nodes: Iterable[int]) -> int:
        return reduce(partial(self.apply, "+"), nodes, self.zero)

    def formula(self, node: int) -> Formula:
        return Formula.of(self._key, self.steps, node)


def substituted(
    formula: Formula, values: Mapping[str, float] = {}, fixed: Mapping[int, float] = {}
) -> Formula:
    if not fixed and not formula.depends & values.keys():
        return formula
    tree = Tree(formula, values, fixed)
    return tree.formula(tree.root)

"""Where `delta` may stand."""

from collections.abc import Sequence
from math import isfinite

from ..errors import InputError
from .parser import Step

WITH_IMPULSES = ("initial", "initial_rate", "source", "boundary")
_LINEAR_IN = {"+": (0, 1), "-": (0, 1), "negative": (0,), "*": (0, 1), "/": (0,), "where": (1, 2)}

Line = tuple[str, float, float]  # A variable or none, its slope, and the offset.


def impulse_places(steps: Sequence[Step]) -> dict[int, tuple[str, float, float]]:
    """Return the variable, the place and the mass of each `delta`, by its step."""
    if not any(step.name == "delta" for step in steps):
        return {}
    lines: list[Line | None] = []
    places = {}
    for index, step in enumerate(steps):
        operands = [line for argument in step.arguments if (line := lines[argument])]
        lines.append(_line(step, operands) if len(operands) == len(step.arguments) else None)
        if step.name == "delta":
            variable, slope, offset = operands[0] if operands else ("", 0, 0)
            if not slope or not isfinite(offset / slope):
                raise InputError("delta takes one variable less a constant, such as delta(x - 2)")
            places[index] = variable, -offset / slope + 0.0, 1 / abs(slope)
    return places


def _line(step: Step, operands: list[Line]) -> Line | None:
    if not operands:
        return (step.value, 1, 0) if step.name == "variable" else ("", 0, step.value)
    variables = {line[0] for line in operands} - {""}
    (_, a, b), (_, c, d) = operands[0], operands[-1]
    results = {"+": (a + c, b + d), "-": (a - c, b - d), "negative": (-a, -b)}
    if not (a and c):
        results["*"] = a * d + b * c, b * d
    if d and not c:
        results["/"] = a / d, b / d
    return (variables.pop(), *results[step.name]) if step.name in results and len(variables) == 1 else None


def check_impulses(key: str, steps: Sequence[Step]) -> None:
    places = impulse_places(steps)
    if places and key not in WITH_IMPULSES:
        raise InputError("delta can stand only in initial, initial_rate, source and boundary")
    inside: list[set[str]] = []
    for index, (name, arguments, _) in enumerate(steps if places else ()):
        own = [inside[argument] for argument in arguments]
        if any(each and place not in _LINEAR_IN.get(name, ()) for place, each in enumerate(own)):
            raise InputError(f"delta must be a factor of a term, and cannot stand in this {name}")
        if name == "*" and (twice := own[0] & own[1]):
            raise InputError(f"a term has two factors delta in {min(twice)}")
        inside.append({places[index][0]} if index in places else set().union(*own))

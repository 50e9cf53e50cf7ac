"""Interval arithmetic: a rule for each operation, which takes the operation and its operands' ranges."""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from .operations import OPERATORS

Range = tuple[Any, Any]
Bounds = tuple[Any, Any, Any]  # The range, and how abrupt the operation is in it: about e-folds, or infinity.


def _hull(*values: Any) -> Range:
    """NaN, as from 0 times infinity, is left out."""
    return reduce(np.fmin, values), reduce(np.fmax, values)


def _switch(low: Any, high: Any) -> Bounds:
    return 1.0 * low, 1.0 * high, np.where(low != high, np.inf, 0)


def truth(a: Range) -> Bounds:
    return np.greater(a[0], 0) | np.less(a[1], 0), np.not_equal(a[0], 0) | np.not_equal(a[1], 0), None


def _size(a: Range) -> Range:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def _folds(a: Range) -> Any:
    """How abrupt a pole at 0 is. It weighs more than an exponential, since its peaks have long tails."""
    least, most = _size(a)
    return 3 * np.log(most / least)


def _product(operation: Any, a: Range, b: Range) -> Bounds:
    if not np.ndim(a[0]) or not np.ndim(b[0]):  # One is a constant.
        return *_hull(a[0] * b[0], a[1] * b[1]), None
    return *_hull(a[0] * b[0], a[0] * b[1], a[1] * b[0], a[1] * b[1]), None


def _quotient(operation: Any, a: Range, b: Range) -> Bounds:
    if not np.ndim(b[0]):
        return *_hull(a[0] / b[0], a[1] / b[0]), None
    below, above = (b[0] < 0) & (b[1] >= 0), (b[0] <= 0) & (b[1] > 0)
    inverse = np.where(below, -np.inf, 1 / b[1]), np.where(above, np.inf, 1 / b[0])
    return *_product(None, a, inverse)[:2], _folds(b)


def _power(operation: Any, a: Range, b: Range) -> Bounds:
    if np.ndim(b[0]):
        logarithm = np.log(np.maximum(a[0], 0)), np.log(a[1])
        low, high, _ = _product(None, logarithm, b)
        return np.exp(low), np.exp(high), high - low
    p = b[0]
    if p % 2 == 1:
        pole = (p < 0) & (a[0] <= 0) & (a[1] >= 0)
        low, high = _hull(a[0] ** p, a[1] ** p)
        low, high = np.where(pole, -np.inf, low), np.where(pole, np.inf, high)
    else:
        base = _size(a) if p % 2 == 0 else (np.where(a[1] < 0, np.nan, np.maximum(a[0], 0)), a[1])
        low, high = _hull(base[0] ** p, base[1] ** p)
    return low, high, None if 1 <= p <= 8 else _folds(a) * (abs(p) / 3 if p > 0 else max(1, -p))


def _monotone(
    abrupt: Callable[[Range], Any], start: float = -np.inf, stop: float = np.inf
) -> Callable[..., Bounds]:
    """For a function on [`start`, `stop`]."""

    def rule(operation: Any, a: Range) -> Bounds:
        inside = np.maximum(a[0], np.minimum(start, a[1])), np.minimum(a[1], np.maximum(stop, a[0]))
        return *_hull(operation(inside[0]), operation(inside[1])), abrupt(inside)

    return rule


def _width(a: Range) -> Any:
    return a[1] - a[0]


def _relative_width(a: Range) -> Any:
    return 2 * _width(a) / np.maximum(_size(a)[0], 1)


def _wave(operation: Any, a: Range) -> Bounds:
    crest = np.pi / 2 * (operation is np.sin)
    low, high = _hull(operation(a[0]), operation(a[1]))
    top, bottom = (
        np.floor((a[1] - at) / (2 * np.pi)) >= (a[0] - at) / (2 * np.pi) for at in (crest, crest + np.pi)
    )
    return np.where(bottom, -1.0, low), np.where(top, 1.0, high), _width(a)


def _tangent(operation: Any, a: Range) -> Bounds:
    low, high, abrupt = _quotient(None, _wave(np.sin, a)[:2], _wave(np.cos, a)[:2])
    return low, high, abrupt + _width(a)


def _modulo(operation: Any, a: Range, b: Range) -> Bounds:
    first, last = map(np.floor, _quotient(None, a, b)[:2])
    taken, (low, high) = _product(None, (first, first), b), _hull(0, *b)
    same = first == last
    return (
        np.where(same, a[0] - taken[1], low),
        np.where(same, a[1] - taken[0], high),
        np.where(same, 0, np.inf),
    )


def _choice(operation: Any, condition: Range, a: Range, b: Range) -> Bounds:
    surely, maybe, _ = truth(condition)
    either = np.fmin(a[0], b[0]), np.fmax(a[1], b[1])
    low, high = (np.where(surely, a[end], np.where(maybe, either[end], b[end])) for end in (0, 1))
    return low, high, _switch(surely, maybe)[2]


def _extreme(operation: Any, a: Range, b: Range) -> Bounds:
    return operation(a[0], b[0]), operation(a[1], b[1]), np.where((a[0] < b[1]) & (b[0] < a[1]), np.inf, 0)


def _equal(operation: Any, a: Range, b: Range) -> Bounds:
    surely, maybe = (a[0] == b[1]) & (a[1] == b[0]), (a[0] <= b[1]) & (b[0] <= a[1])
    return _switch(surely, maybe) if operation is OPERATORS["=="] else _switch(~maybe, ~surely)


def _hypot(operation: Any, a: Range, b: Range) -> Bounds:
    low, high = map(np.hypot, _size(a), _size(b))
    return low, high, _folds((low, high)) / 3


def _angle(operation: Any, a: Range, b: Range) -> Bounds:
    cut = (a[0] <= 0) & (a[1] >= 0) & (b[0] <= 0)
    low, high = _hull(*(operation(y, x) for y in a for x in b))
    return np.where(cut, -np.pi, low), np.where(cut, np.pi, high), np.where(cut, np.inf, high - low)


def unknown(operation: Any, *operands: Range) -> Bounds:
    """A special function is judged by three samples."""
    samples = (operation(*(low + part * (high - low) for low, high in operands)) for part in (0, 0.5, 1))
    low, high = _hull(*samples)
    return low, high, np.fmax(sum(map(_relative_width, operands)), _relative_width((low, high)))


def _table(rules: Mapping[str, Callable[..., Bounds]]) -> dict[str, Callable[..., Bounds]]:
    return {name: rule for names, rule in rules.items() for name in names.split()}


RULES = _table(
    {
        "+": lambda _, a, b: (a[0] + b[0], a[1] + b[1], None),
        "-": lambda _, a, b: (a[0] - b[1], a[1] - b[0], None),
        "negative": lambda _, a: (-a[1], -a[0], None),
        "*": _product,
        "/": _quotient,
        "^ pow": _power,
        "< <=": lambda test, a, b: _switch(test(a[1], b[0]), test(a[0], b[1])),
        "> >=": lambda test, a, b: _switch(test(a[0], b[1]), test(a[1], b[0])),
        "== !=": _equal,
        "and or": lambda join, a, b: _switch(*map(join, truth(a)[:2], truth(b)[:2])),
        "not": lambda _, a: _switch(~truth(a)[1], ~truth(a)[0]),
        "where": _choice,
        "abs": lambda _, a: (*_size(a), np.where((a[0] < 0) & (a[1] > 0), np.inf, 0)),
        "min max": _extreme,
        "sign floor ceil": lambda step, a: _switch(step(a[0]), step(a[1])),
        "mod": _modulo,
        "exp expm1 exprel sinh tanh erf erfc": _monotone(_width),
        "cosh": lambda _, a: (*map(np.cosh, _size(a)), _width(a)),
        "atan arctan asinh arcsinh erfcx": _monotone(_relative_width),
        "sqrt": _monotone(lambda a: _folds(a) / 6, 0),
        "cbrt": _monotone(lambda a: _folds(a) / 6),
        "log ln log2 log10": _monotone(lambda a: _folds(a) / 3, 0),
        "log1p": _monotone(lambda a: _folds((1 + a[0], 1 + a[1])) / 3, -1),
        "acosh arccosh": _monotone(lambda a: _folds((a[0] - 1, a[1] - 1)) / 3, 1),
        "asin arcsin acos arccos atanh arctanh": _monotone(lambda a: _width(a) / (1 - _size(a)[1]), -1, 1),
        "sin cos": _wave,
        "tan": _tangent,
        "hypot": _hypot,
        "atan2 arctan2": _angle,
    }
)

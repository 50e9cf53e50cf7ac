"""What is asked: the keys, their validation, formulas, data files and the built-in problems."""

from .files import load
from .problem import Problem

__all__ = ["Problem", "load"]

"""The parts of a formula that have no average of the usual kind: `delta`, and `==` on a coordinate."""

from .fields import Field
from .formula import Formula
from .linearity import impulse_places
from .tree import Tree, substituted

DURATION = 1e-6  # Of `delta(t - a)`, as a part of the final time.
_STEPPED = ("<", "<=", ">", ">=", "==", "!=", "and", "or", "not", "sign", "floor", "ceil")

Places = frozenset[tuple[str, float]]


def has_impulses(field: Field) -> bool:
    return isinstance(field, Formula) and any(step.name == "delta" for step in field.steps)


def impulses(formula: Formula) -> list[tuple[dict[str, float], Formula]]:
    """Return the terms: where each has its deltas, if any, and what multiplies them there."""
    tree = Tree(formula)
    places, none = impulse_places(tree.steps), Places()
    terms: list[dict[Places, int]] = []
    for node, (name, arguments, _) in enumerate(tree.steps[: tree.root + 1]):
        parts, own = [terms[argument] for argument in arguments], dict[Places, int]()
        if node in places:
            own[Places([places[node][:2]])] = tree.number(places[node][2])
        elif not any(key for part in parts for key in part):
            own[none] = node
        elif name == "*":
            for left, a in parts[0].items():
                for right, b in parts[1].items():
                    own[left | right] = tree.total([own.get(left | right, tree.zero), tree.apply("*", a, b)])
        else:
            plain = {"/": 1, "where": 0}.get(name)
            for key in dict.fromkeys(key for i, part in enumerate(parts) if i != plain for key in part):
                operands = (part.get(none if i == plain else key, tree.zero) for i, part in enumerate(parts))
                own[key] = tree.apply(name, *operands)
        terms.append(own)
    return [(dict(key), substituted(tree.formula(node), dict(key))) for key, node in terms[-1].items()]


def with_brief_pulses(formula: Formula, final_time: float) -> Formula:
    """Turn each `delta` in t into a brief pulse of the same mass, which starts at its time."""
    if not has_impulses(formula):
        return formula
    tree, terms = Tree(formula), []
    for places, factor in impulses(formula):
        term = tree.graft(factor)
        for name, place in sorted(places.items()):
            variable = tree.variable(name)
            if name != "t":
                term = tree.apply(
                    "*", term, tree.apply("delta", tree.apply("-", variable, tree.number(place)))
                )
            elif 0 <= place < final_time:
                end = min(place + DURATION * final_time, final_time)
                during = (
                    tree.apply(">=", variable, tree.number(place)),
                    tree.apply("<=", variable, tree.number(end)),
                )
                term = tree.apply(
                    "*", term, tree.apply("/", tree.apply("and", *during), tree.number(end - place))
                )
            else:
                term = tree.zero
        terms.append(term)
    return tree.formula(tree.total(terms))


def between_nodes(formula: Formula) -> Formula:
    """Return the formula as it is almost everywhere, where no coordinate equals anything."""
    flowing: list[bool] = []
    fixed = {}
    for index, (name, arguments, _) in enumerate(formula.steps):
        inputs = [flowing[argument] for argument in arguments]
        if name in ("==", "!=") and any(inputs):
            fixed[index] = float(name == "!=")
        # Where min, max or a product is flat, it can be equal to something all over a region.
        flat = name in (*_STEPPED, "min", "max", "where") or (
            name == "*" and not all(flowing[a] or not formula.dependence[a] for a in arguments)
        )
        flowing.append(name == "variable" or (any(inputs) and not flat))
    return substituted(formula, fixed=fixed)

"""Split each expression into the terms of its sum, and gather the terms that share a shape.

A large model is a few shapes repeated many times, and each needs differentiating only once.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import chain

from nlpipm.interfaces.ampl.header import Damaged, Unsupported
from nlpipm.interfaces.ampl.operators import LISTED, OPERATORS, UNSUPPORTED, Shape

Tokens = list[str]
MOST_INLINED_TOKENS = 100
"""A longer defined variable is computed once for all its uses, but its users share no shape."""
_OPERANDS = {token: found.operands for token, found in OPERATORS.items()}
_SIGNS = {"o0": (1, 1), "o1": (-1, 1), "o16": (-1,)}  # of the operands, the last one first


@dataclass
class Group:
    """The terms of one shape. `columns` and `constants` hold those of each term in turn."""

    rows: list[int] = field(default_factory=list)
    weights: list[float] = field(default_factory=list)
    columns: list[int] = field(default_factory=list)
    constants: list[float] = field(default_factory=list)


Groups = dict[Shape, Group]


def gather(
    expressions: dict[int, Tokens], definitions: dict[int, Tokens], variables: int
) -> tuple[Groups, dict[int, Groups]]:
    """The terms of the rows, and of each defined variable that is still referred to."""
    everything = chain(*expressions.values(), *definitions.values())
    uses = Counter(everything if definitions else ())
    inlined: dict[str, Tokens] = {}
    shared: dict[int, Groups] = {}

    def expanded(tokens: Tokens) -> Tokens:
        if not inlined:
            return tokens
        whole: Tokens = []
        for token in tokens:
            if token in inlined:
                whole += inlined.pop(token) if uses[token] == 1 else inlined[token]
            else:
                whole.append(token)
        return whole

    def checked(groups: Groups) -> Groups:
        for group in groups.values():
            for column in set(group.columns):
                if not 0 <= column < variables and column not in shared:
                    raise Damaged(f"an expression uses v{column}, which is not defined before it")
        return groups

    for index, tokens in definitions.items():
        _require_one_expression(tokens)
        tokens = expanded(tokens)
        if len(tokens) <= MOST_INLINED_TOKENS or uses[f"v{index}"] <= 1:
            inlined[f"v{index}"] = tokens
        else:
            shared[index] = checked(_split({0: tokens}))
    return checked(_split({row: expanded(t) for row, t in expressions.items()})), shared


def _split(expressions: dict[int, Tokens]) -> Groups:
    groups: Groups = defaultdict(Group)
    for row, tokens in expressions.items():
        if tokens != ["n0"]:
            _require_one_expression(tokens)
            _add_terms(groups, row, tokens)
    return groups


def _add_terms(groups: Groups, row: int, tokens: Tokens) -> None:
    pending: list[float | None] = [1.0]  # the weight of each operand to come; None skips one
    at = 0
    while pending:
        weight, token = pending.pop(), tokens[at]
        if weight is None:
            at += 1
        elif token in _SIGNS:
            pending += [sign * weight for sign in _SIGNS[token]]
            at += 1
        elif token == "o54":
            pending += [weight] * int(tokens[at + 1])
            at += 2
        elif token == "o2" and tokens[at + 1][0] == "n":
            pending.append(weight * float(tokens[at + 1][1:]))
            at += 2
        elif token in ("o2", "o3") and (factor := _factor_of_sum(tokens, at)):
            pending += [None, weight * factor]
            at += 1
        else:
            end = _end(tokens, at)
            _add_term(groups, row, weight, tokens[at:end])
            at = end


def _factor_of_sum(tokens: Tokens, at: int) -> float:
    """For a sum that is multiplied or divided by a constant; otherwise 0."""
    if tokens[at + 1] != "o54" or (second := tokens[_end(tokens, at + 1)])[0] != "n":
        return 0.0
    constant = float(second[1:])
    return 1 / constant if constant and tokens[at] == "o3" else constant


def _add_term(groups: Groups, row: int, weight: float, tokens: Tokens) -> None:
    shape: list[str | int] = []
    numbers: dict[int, int] = {}
    constants = []
    for token in tokens:
        if token[0] == "v":
            shape.append(numbers.setdefault(int(token[1:]), len(numbers)))
        elif token[0] == "n":
            shape.append("n")
            constants.append(float(token[1:]))
        else:
            shape.append(token)
    group = groups[tuple(shape)]
    group.rows.append(row)
    group.weights.append(weight)
    group.columns += numbers
    group.constants += constants


def _end(tokens: Tokens, at: int) -> int:
    """Of the expression that begins at `at`."""
    owed = 1
    while owed:
        token = tokens[at]
        if (operands := _OPERANDS.get(token, 0)) == LISTED:
            at += 1
            if (operands := int(tokens[at]) if tokens[at].isdigit() else 0) < 1:
                raise Damaged(f"{token} is followed by {tokens[at]!r}, not a count")
        elif token in UNSUPPORTED:
            raise Unsupported(UNSUPPORTED[token])
        elif not operands and token[0] not in "vn":
            raise Damaged(f"{token!r} is no known operator, variable or number")
        owed += operands - 1
        at += 1
    return at


def _require_one_expression(tokens: Tokens) -> None:
    try:
        end = _end(tokens, 0)
    except IndexError:
        raise Damaged(f"the expression {' '.join(tokens):.60} is cut short") from None
    if end < len(tokens):
        raise Damaged(f"{tokens[end]!r} follows the end of an expression")

"""The functions that make text, as for the names of buses."""

import re
from typing import Any

from powerflow_models.io.matlab.values import Budget, SourceError

_CONVERSION = re.compile(r"%(?:s|0?[0-9]{0,2}[di])")


def char(budget: Budget, value: Any) -> str:
    code = budget.scalar(value)
    if not (code.is_integer() and 0 <= code < 0xD800):
        raise SourceError(f"{code:g} is not a character code")
    return chr(int(code))


def num2str(budget: Budget, value: Any) -> str:
    if not (whole := budget.scalar(value)).is_integer():
        raise SourceError(f"num2str is supported only for whole numbers, not {whole:g}")
    return f"{whole:.0f}"


def sprintf(budget: Budget, form: Any, *values: Any) -> str:
    """With one whole number or text for each %d or %s."""
    plain = _CONVERSION.split(budget.copy(form)) if isinstance(form, str) else []
    if len(plain) != len(values) + 1 or re.search(r"[%\\]", "".join(plain)):
        raise SourceError("sprintf is supported only with one value for each %d or %s")
    text = plain[0]
    for conversion, value, rest in zip(_CONVERSION.findall(form), values, plain[1:], strict=True):
        if (conversion == "%s") != isinstance(value, str):
            raise SourceError("sprintf takes text for %s, and a whole number for %d")
        given = budget.copy(value) if conversion == "%s" else int(num2str(budget, value))
        text += conversion % given + rest
    return text

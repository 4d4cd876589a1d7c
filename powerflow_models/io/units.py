"""Units as people write them in a table's headings and cells."""

import re
from collections import Counter

_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
_MONEY = {"$", "€", "£", "¥", "usd", "eur", "euro", "gbp", "chf", "aud", "cad", "dollars", "us$"}
_SYMBOLS: dict[str, tuple[float, tuple[str, ...]]] = {
    prefix + symbol: (size, kinds)
    for prefix, size in _PREFIXES.items()
    for symbol, kinds in (("w", ("MW",)), ("wh", ("MW", "h")), ("var", ("MVAr",)))
}
_SYMBOLS |= dict.fromkeys(("h", "hr", "hour"), (1.0, ("h",)))
_SYMBOLS |= dict.fromkeys(_MONEY, (1.0, ("$",)))
_SYMBOLS |= {f"k{money}": (1e3, ("$",)) for money in _MONEY}
_SYMBOLS |= dict.fromkeys(("c", "ct", "cent", "cents", "¢", "p", "pence"), (0.01, ("$",)))
_SYMBOLS |= dict.fromkeys(("t", "tonne", "tonnes"), (1.0, ("t",)))
_SYMBOLS |= {"kg": (1e-3, ("t",)), "g": (1e-6, ("t",)), "lb": (0.45359237e-3, ("t",))}
_SYMBOLS |= dict.fromkeys(("%", "percent", "pct"), (0.01, ()))
_SYMBOLS |= dict.fromkeys(("pu", "factor", "share", "fraction"), (1.0, ()))
_WORD = re.compile(r"/|([^\W\d_]*[$€£¥¢%]|[^\W\d_]+)\)?\^?(2)?|(\d+)")


def conversion(written: str, unit: str) -> float | None:
    """The factor from the unit as `written` to `unit`, or None if it measures something else.

    Money has no particular currency, and a cost may leave out its "per hour".
    """
    size, found = _parsed(written)
    own_size, wanted = _parsed(unit)
    if wanted["$"]:
        currency = next((kind for kind in found if kind.startswith("?") and found[kind] == 1), "")
        if not found["$"]:
            found["$"] = found.pop(currency, 0)
        if found == Counter("$"):  # A currency alone leaves the rest of the unit as it is.
            return size
        del found["h"], wanted["h"]
    return size / own_size if found == wanted else None


def _parsed(text: str) -> tuple[float, Counter[str]]:
    """Its size in MW, hours, tonnes and money, and the power of each. "?" marks an unknown word."""
    text = re.sub(r"[\s_]*co2(-?eq?)?|^[\W_]*in[\s_]", " ", text.casefold().replace("p.u", "pu"))
    size, powers, sign = 1.0, Counter[str](), 1
    for word in _WORD.finditer(re.sub(r"(?<![a-z])per(?![a-z])", "/", text)):
        if word[0] == "/":
            sign = -1 if powers else 1  # The slash of "power / kW" divides nothing.
        elif word[3]:
            size *= float(word[3]) ** sign if float(word[3]) else 1.0
        else:
            power = sign * int(word[2] or 1)
            factor, kinds = _SYMBOLS.get(word[1], (1.0, (f"?{word[1]}",)))
            size *= factor**power
            powers.update(dict.fromkeys(kinds, power))
    return size, powers

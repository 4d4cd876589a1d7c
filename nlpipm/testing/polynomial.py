"""The functions that generated problems are made of, with derivatives and a readable form."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nlpipm.arrays import Vector

_TERM = re.compile(r"([-+])? ?([\d.]+(?:e[-+]?\d+)?)? ?(?:x(\d+)(?:\^([24])| x(\d+))?)?")


def exactly(value: float) -> str:
    """The shortest text that reads back as this very number."""
    return repr(float(value)).removesuffix(".0")


@dataclass(frozen=True, eq=False)
class Polynomial:
    """constant + linear.x + x'(quadratic)x/2 + quartic.x⁴"""

    constant: float
    linear: Vector
    quadratic: NDArray[np.float64]
    quartic: Vector

    @classmethod
    def affine(cls, linear: ArrayLike, constant: float = 0.0) -> "Polynomial":
        slopes = np.array(linear, dtype=float)
        return cls(constant, slopes, np.zeros((slopes.size, slopes.size)), np.zeros(slopes.size))

    def __call__(self, x: Vector) -> float:
        return float(
            self.constant + x @ (self.linear + self.quadratic @ x / 2 + self.quartic * x**3)
        )

    def gradient(self, x: Vector) -> Vector:
        return self.linear + self.quadratic @ x + 4 * self.quartic * x**3

    def hessian(self, x: Vector) -> NDArray[np.float64]:
        return self.quadratic + np.diag(12 * self.quartic * x**2)

    def scaled(self, factor: float, units: Vector | float = 1.0) -> "Polynomial":
        """x -> factor * p(units * x)"""
        return Polynomial(
            factor * self.constant,
            factor * self.linear * units,
            factor * self.quadratic * np.outer(units, units),
            factor * self.quartic * units**4,
        )

    @classmethod
    def parse(cls, text: str, size: int) -> "Polynomial":
        """The inverse of `str`."""
        constant, linear, quartic = 0.0, np.zeros(size), np.zeros(size)
        quadratic = np.zeros((size, size))
        for term in re.split(r" (?=[-+] )", text.strip()):
            if not (found := _TERM.fullmatch(term)) or not any(found.groups()[1:]):
                raise ValueError(f"{term!r} is not a term such as 2 x0, x0 x1, x0^2 or x0^4")
            sign, number, first, power, second = found.groups()
            value = float(number or 1) * (-1 if sign == "-" else 1)
            if first is None:
                constant += value
            elif max(i := int(first), j := int(second or first)) >= size:
                raise ValueError(f"{term!r} names a variable beyond the {size} of the start")
            elif second or power == "2":
                quadratic[i, j] += value
                quadratic[j, i] += value
            else:
                (quartic if power else linear)[i] += value
        return cls(constant, linear, quadratic, quartic)

    def __str__(self) -> str:
        size = self.linear.size
        terms = [(value, f"x{i}^4") for i, value in enumerate(self.quartic)]
        terms += [(self.quadratic[i, i] / 2, f"x{i}^2") for i in range(size)]
        terms += [(self.quadratic[i, j], f"x{i} x{j}") for j in range(size) for i in range(j)]
        terms += [(value, f"x{i}") for i, value in enumerate(self.linear)]
        text = ""
        for value, power in [*terms, (self.constant, "")]:
            if value:
                factor = "" if power and abs(value) == 1 else f"{exactly(abs(value))} "
                text += f" {'-' if value < 0 else '+'} {factor}{power}".rstrip()
        return text.removeprefix(" +").strip() or "0"

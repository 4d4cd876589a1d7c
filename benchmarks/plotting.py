"""One look for all the benchmarks' plots."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from powerflow_models.io.atomic import atomic_write

STYLES = (("#2563b0", "o"), ("#e08e0b", "s"), ("#1a9a7a", "D"), ("#8146b5", "^"))


def blank(x_label: str, y_label: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(7.2, 3.8), layout="constrained")
    axes = figure.add_subplot(xlabel=x_label, ylabel=y_label, axisbelow=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color="#dde3eb")
    return figure, axes


def save(figure: Figure, path: Path) -> None:
    figure.legend(loc="outside upper center", ncols=5, frameon=False)
    with atomic_write(path) as file:
        figure.savefig(file, format="png", dpi=110, pil_kwargs={"optimize": True})

"""The paper's two figures, drawn from our own solves."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from benchmarks.corrector_weights import WEIGHTS, WeightCurve
from powerflow_models.comparison import Comparison, shorter_steps
from powerflow_models.io.atomic import atomic_write

STYLES = (("#2563b0", "o"), ("#e08e0b", "s"), ("#1a9a7a", "D"), ("#8146b5", "^"))


def draw_step_lengths(comparison: Comparison, path: Path) -> None:
    figure, axes = _blank("Iteration", "Shorter of the primal and dual step")
    for run, (colour, marker) in zip(comparison.runs, STYLES, strict=True):
        steps, label = shorter_steps(run.history), f"{run.method.upper()} ({run.iterations})"
        axes.plot(range(1, len(steps) + 1), steps, color=colour, marker=marker, ms=4, label=label)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_ylim(0, 1.04)
    _save(figure, path)


def draw_weight_curve(curve: WeightCurve, path: Path) -> None:
    figure, axes = _blank("Weight of the corrector", "Step length")
    chosen = curve.chosen
    axes.axvspan(curve.steps[:, 0].prod(), 1, color="#eef1f6", label="Search interval")
    for name, steps, point, (colour, marker) in (
        ("Primal", curve.steps[0], (chosen.primal_weight, chosen.primal_step), STYLES[0]),
        ("Dual", curve.steps[1], (chosen.dual_weight, chosen.dual_step), STYLES[1]),
    ):
        axes.plot(WEIGHTS, steps, color=colour, label=name)
        axes.plot(*point, marker, color=colour, label="chosen", clip_on=False)
    axes.set_xlim(0, 1)
    _save(figure, path)


def _blank(x_label: str, y_label: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(7.2, 3.8), layout="constrained")
    axes = figure.add_subplot(xlabel=x_label, ylabel=y_label, axisbelow=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color="#dde3eb")
    return figure, axes


def _save(figure: Figure, path: Path) -> None:
    figure.legend(loc="outside upper center", ncols=5, frameon=False)
    with atomic_write(path) as file:
        figure.savefig(file, format="png", dpi=110, pil_kwargs={"optimize": True})

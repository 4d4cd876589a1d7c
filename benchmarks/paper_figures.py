"""The paper's two figures, drawn from our own solves."""

from pathlib import Path

from matplotlib.ticker import MaxNLocator

from benchmarks.corrector_weights import WEIGHTS, WeightCurve
from benchmarks.plotting import STYLES, blank, save
from powerflow_models.results.comparison import Comparison, shorter_steps


def draw_step_lengths(comparison: Comparison, path: Path) -> None:
    figure, axes = blank("Iteration", "Shorter of the primal and dual step")
    for run, (colour, marker) in zip(comparison.runs, STYLES, strict=True):
        steps, label = shorter_steps(run.history), f"{run.method.upper()} ({run.iterations})"
        axes.plot(range(1, len(steps) + 1), steps, color=colour, marker=marker, ms=4, label=label)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_ylim(0, 1.04)
    save(figure, path)


def draw_weight_curve(curve: WeightCurve, path: Path) -> None:
    figure, axes = blank("Weight of the corrector", "Step length")
    chosen = curve.chosen
    axes.axvspan(curve.steps[:, 0].prod(), 1, color="#eef1f6", label="Search interval")
    for name, steps, point, (colour, marker) in (
        ("Primal", curve.steps[0], (chosen.primal_weight, chosen.primal_step), STYLES[0]),
        ("Dual", curve.steps[1], (chosen.dual_weight, chosen.dual_step), STYLES[1]),
    ):
        axes.plot(WEIGHTS, steps, color=colour, label=name)
        axes.plot(*point, marker, color=colour, label="chosen", clip_on=False)
    axes.set_xlim(0, 1)
    save(figure, path)

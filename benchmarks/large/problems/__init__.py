"""The problems by name. Each is a function that fills in a `Model`.

The mathematics of those marked COPS is from Dolan, Moré and Munson's COPS 3.0.
"""

from collections.abc import Callable

from benchmarks.large.problems import algebraic, control, fitting, flows, geometry, meshes

PROBLEMS: dict[str, Callable[..., None]] = {
    name: function
    for kind in (control, meshes, geometry, fitting, flows, algebraic)
    for name, function in vars(kind).items()
    if getattr(function, "__module__", None) == kind.__name__ and not name.startswith("_")
}

"""Self-contained HTML pages, drawn with Plotly. The way in is `Solution.save("report.html")`."""

from importlib.util import find_spec


class MissingExtraError(ImportError, ValueError):
    """Also a ValueError, which the command reports in one line as bad usage."""


if find_spec("plotly") is None:
    raise MissingExtraError(
        'an .html report needs Plotly: run `pip install ".[report]"` in the checkout of nlpipm'
    )

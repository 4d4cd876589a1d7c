"""Reading and writing cases, and the tables that go with them."""

from powerflow_models.io.catalogue import named_cases
from powerflow_models.io.loading import CaseSource, load_case
from powerflow_models.io.saving import save_case

__all__ = ["CaseSource", "load_case", "named_cases", "save_case"]

"""The protocol of a custom piece's own functions, and the general ones."""

from powerflow_models.model.terms import Combination, Dense, Elementwise, Selection, Term, shaped

__all__ = ["Combination", "Dense", "Elementwise", "Selection", "Term", "shaped"]

"""Checks of a model's derivatives and of a claimed solution, independent of the engine."""

from nlpipm.checking.derivatives import DerivativeReport, Mismatch, check_derivatives
from nlpipm.checking.kkt import KKTResiduals, kkt_residuals

__all__ = ["DerivativeReport", "KKTResiduals", "Mismatch", "check_derivatives", "kkt_residuals"]

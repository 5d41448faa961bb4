"""Trimmed least squares: Gauss-Newton models of the residuals, and a search over subsets."""

from lovomodel._lowder.trimming.fit import fit_residuals

__all__ = ["fit_residuals"]

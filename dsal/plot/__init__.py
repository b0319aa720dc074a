"""Pictures of models and fits. Each function draws on `ax`, or on a new figure, and returns it."""

from dsal.plot._alphas import cross_validation, path
from dsal.plot._effects import effects
from dsal.plot._fits import convergence, traffic

__all__ = ["convergence", "cross_validation", "effects", "path", "traffic"]

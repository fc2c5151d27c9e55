"""Seeded deterministic models under an `Uncertainty`, judged by dense algebra and CVXPY."""

from .features import Features
from .judge import judge

__all__ = ["Features", "judge"]

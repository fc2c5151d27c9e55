"""Seeded random models, solved by CVXPY in well-scaled units and by the library in disguise."""

from .case import Case, case_of
from .features import Features
from .judge import Fault, Grade, Verdict, judge
from .model import DisguisedModel

__all__ = ["Case", "DisguisedModel", "Fault", "Features", "Grade", "Verdict", "case_of", "judge"]

"""Importing the optional data packages."""

from importlib import import_module
from types import ModuleType

from pyomo_ddcc import DDCCError


def data_package(module: str, distribution: str) -> ModuleType:
    """Import `module`, or raise an error that says to install `distribution`."""
    try:
        return import_module(module)
    except ImportError:
        raise DDCCError(
            f"this example reads its data from a package. Run: pip install {distribution}"
        ) from None

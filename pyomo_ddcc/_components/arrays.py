"""Arithmetic with a random vector or its mean, matched by label where there are labels."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.param import IndexedParam
from pyomo.core.expr.ndarray import NumericNDArray

from .._errors import DDCCError
from .._tables.labels import positions, unique_labels

_LABELLED = pd.Series | pd.DataFrame


def _by_label(ufunc: np.ufunc, reflected: bool = False) -> Callable[["AsArray", object], object]:
    """Make an arithmetic operator that matches a pandas operand's labels to the entries.

    Left to itself, pandas would pair them by position.
    """

    def operator(own: "AsArray", other: object) -> object:
        if not isinstance(other, _LABELLED):
            return NotImplemented
        members = np.asarray(own._as_array(other.axes[-1]))
        operands = (other.to_numpy(), members) if reflected else (members, other.to_numpy())
        return type(other)(ufunc(*operands), *other.axes)

    return operator


class AsArray(IndexedParam):
    """An indexed parameter that NumPy and pandas can use as a vector of its members."""

    __pandas_priority__ = 5000  # above a DataFrame's, so that pandas leaves the operators to us
    __add__, __radd__ = _by_label(np.add), _by_label(np.add, True)
    __sub__, __rsub__ = _by_label(np.subtract), _by_label(np.subtract, True)
    __mul__, __rmul__ = _by_label(np.multiply), _by_label(np.multiply, True)
    __truediv__, __rtruediv__ = _by_label(np.divide), _by_label(np.divide, True)

    def _as_array(self, labels: pd.Index | None = None) -> NumericNDArray:
        """Return the members as an array, in their own order or in that of `labels`."""
        members = list(self.values())
        if labels is not None:
            given, what = unique_labels(labels), f"what is combined with '{self.name}'"
            order = positions(given, len(given), tuple(self.keys()), what)
            members = members if order is None else [members[i] for i in np.argsort(order)]
        array = np.empty(len(members), dtype=object)
        array[:] = members
        return array.view(NumericNDArray)

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: object, **options: object
    ) -> object:
        arrays = [item._as_array() if isinstance(item, AsArray) else item for item in inputs]
        return getattr(ufunc, method)(*arrays, **options)

    def __array__(self, dtype: object = None, copy: object = None) -> np.ndarray:
        # pandas comes this way, and would pair its labels with ours by position.
        raise DDCCError(
            f"'{self.name}' has labels, which this would drop. Write {self.name} @ table.T or "
            f"{self.name} @ series to match by label, or array @ {self.name} to match by position."
        )

    def __matmul__(self, other: object) -> object:
        if isinstance(other, pd.DataFrame):
            return pd.Series(self._as_array(other.index) @ other.to_numpy(), other.columns)
        if isinstance(other, pd.Series):
            return self._as_array(other.index) @ other.to_numpy()
        if isinstance(other, IndexedComponent) and other.is_indexed():
            keys = tuple(other.keys())
            if set(keys) != set(self.keys()) and tuple(self.keys()) == tuple(range(len(self))):
                return self._as_array() @ np.array(list(other.values()), dtype=object)
            return sum(own * other[key] for own, key in zip(self._as_array(pd.Index(keys)), keys))
        return self._as_array() @ np.asarray(other)

    def __rmatmul__(self, other: object) -> object:
        return (
            self @ other
            if isinstance(other, IndexedComponent)
            else np.asarray(other) @ self._as_array()
        )


class SampleMean(AsArray):
    """The parameters that hold a vector's `mean`, or its covariances."""

    _is_sample_mean = True

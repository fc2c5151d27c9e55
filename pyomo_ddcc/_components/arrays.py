"""Matrix products with a random vector or its mean, matched by label where there are labels."""

import numpy as np
import pandas as pd
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.param import IndexedParam
from pyomo.core.expr.ndarray import NumericNDArray

from .._errors import DDCCError
from .._stats.labels import positions, unique_labels


class AsArray(IndexedParam):
    """Lets NumPy take the members, in order, for a vector."""

    def _as_array(self, labels: pd.Index | None = None) -> NumericNDArray:
        members = list(self.values())
        if labels is not None:
            own = tuple(self.keys())
            order = positions(own, len(own), unique_labels(labels), f"'{self.name}'")
            members = members if order is None else [members[i] for i in order]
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
    """A vector's `mean`."""

    _is_sample_mean = True

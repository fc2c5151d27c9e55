"""The names of types that all layers use."""

from collections.abc import Hashable

import numpy as np

Labels = tuple[Hashable, ...]


Array = np.ndarray

"""Names for the array types in signatures."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.floating[Any]]
type Complexes = NDArray[np.complexfloating[Any, Any]]
type Numbers = NDArray[Any]
type Indices = NDArray[np.integer[Any]]
type Flags = NDArray[np.bool_]

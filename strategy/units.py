"""Array types, and the units used at the edges in SI. Multiply to go in, divide to come out."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.floating[Any]]
Indices: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]

KM = 1000.0
MINUTE = 60.0
HOUR = 3600.0
DAY = 86400.0
KMH = KM / HOUR
WH = HOUR
AH = HOUR
ZERO_CELSIUS = 273.15

"""Elementary functions of arrays, whose bits depend on the value alone. Use these, and not NumPy's."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from mpienkpf.kernels.dispatch import compiled


def _function(name: str) -> Callable[..., np.ndarray]:
    def apply(*arguments: ArrayLike) -> np.ndarray:
        copies = [np.array(part, np.float64, order="C") for part in np.broadcast_arrays(*arguments)]
        compiled("elementary").apply(name, *copies)
        return copies[0]

    return apply


sin, cos, tan, asin, acos, atan = map(_function, ("sin", "cos", "tan", "asin", "acos", "atan"))
sinh, cosh, tanh, exp, log, log10 = map(_function, ("sinh", "cosh", "tanh", "exp", "log", "log10"))
atan2, hypot, power = map(_function, ("atan2", "hypot", "pow"))

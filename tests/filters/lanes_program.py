"""Prints which build of the kernels runs, and a digest of each filter's analyses."""

import hashlib
import itertools
import warnings

import numpy as np
from problems import flat, make

from mpienkpf.kernels.dispatch import compiled

warnings.simplefilter("ignore")
print(compiled("letkf").__file__, compiled("replay").__file__)
SETTINGS = [
    *({"method": method} for method in ("letkf", "hybrid", "lenkf", "lpf", "naive-lenkpf")),
    {"method": "letkf", "vertical_radius": 2, "variable_taper": 0.5},
    {"method": "hybrid", "vertical_radius": 2, "bounds": "deep=2:"},
]
BLOCK_SETTINGS = [
    {"method": "enkpf", "gamma": 0.4},
    {"method": "enkpf", "gamma": 0.4, "taper": 20},
    {"method": "block-lenkpf"},
    {"method": "block-lenkpf", "gamma": 0.4, "radius": 8},
    {"method": "block-lenkpf", "vertical_radius": 2, "variable_taper": 0.5},
    {"method": "block-lenkpf", "vertical_radius": 2, "bounds": "deep=2:"},
]


def show(problem, settings, *label):
    result = problem.analyse(**settings)
    print(
        *label, settings, hashlib.sha256(flat(result.ensemble).tobytes() + result.ess.tobytes()).hexdigest()
    )


for members, count, error in itertools.product((6, 33), (25, 400), (1, 0.003)):
    sizes = {"members": members, "count": count, "error": error, "deep": True, "skewed": True}
    problem = make("plane", **sizes)
    for settings in SETTINGS:
        show(problem, settings, sizes)
    for shape in ("plane", "torus"):
        problem = make(shape, **sizes)
        for dtype in (np.float64, np.float32):
            problem.forecast = {name: array.astype(dtype) for name, array in problem.forecast.items()}
            for settings in BLOCK_SETTINGS:
                show(problem, settings, sizes, shape, dtype)

"""Prints which build of the kernels runs, and a digest of each site-wise filter's analyses."""

import hashlib
import itertools
import warnings

from problems import flat, make

from mpienkpf.kernels.dispatch import compiled

warnings.simplefilter("ignore")
print(compiled("letkf").__file__)
SETTINGS = [
    *({"method": method} for method in ("letkf", "hybrid", "lenkf", "lpf", "naive-lenkpf")),
    {"method": "letkf", "vertical_radius": 2, "variable_taper": 0.5},
    {"method": "hybrid", "vertical_radius": 2, "bounds": "deep=2:"},
]
for members, count, error in itertools.product((6, 33), (25, 400), (1, 0.003)):
    problem = make("plane", members=members, count=count, error=error, deep=True, skewed=True)
    for settings in SETTINGS:
        result = problem.analyse(**settings)
        digest = hashlib.sha256(flat(result.ensemble).tobytes() + result.ess.tobytes())
        print(members, count, error, settings, digest.hexdigest())

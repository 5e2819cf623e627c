"""Builds the kernels once per instruction set. The package's metadata is in setup.cfg.

MPIENKPF_BUILD names the variants to build instead, such as "avx2" or "portable,checked".
The others then go stale.
"""

import gc
import os
import platform
import shutil
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

KERNELS = Path("mpienkpf/kernels")
# These gain nothing from wider vectors, so one build of them serves all instruction sets.
SHARED = {"buffers", "elementary", "processor", "solver", "tiles"}
# These fill any register (lanes.h, strips.h). The variants with eight lanes take the rest from avx2.
WIDE = {
    "algebra",
    "covariances",
    "gram",
    "hybrid",
    "letkf",
    "member_space",
    "observation_space",
    "replay",
    "roots",
    "space",
    "symmetric",
}
EIGHT_LANES = {"avx512", "eight"}
FOR_TESTS = {"checked", "eight"}
# These come after CFLAGS and the compiler's defaults, and undo any fast maths there. Nor may the compiler
# fuse operations on its own: it would do so differently in a loop and in its remainder, and the bits would
# then depend on where a slab ends.
FLAGS = ["-O3", "-g0", "-fno-fast-math", "-ffp-contract=off", "-fno-math-errno", "-fno-wrapv", "-Wno-psabi"]
# Cython's fast paths for Python objects take an eighth of the build, and no kernel's loop uses such objects.
FLAGS += [
    f"-DCYTHON_{name}=0" for name in ("UNPACK_METHODS", "USE_PYLONG_INTERNALS", "USE_UNICODE_INTERNALS")
]
# Linked with fast maths, a module makes the whole process flush tiny numbers to zero.
LINK_FLAGS = ["-O3", "-fno-fast-math", "-fno-unsafe-math-optimizations"]
SANITIZER = "-fsanitize=address"
VARIANTS = {"portable": [], "checked": [SANITIZER, "-DMPIENKPF_CHECKED", "-O1", "-g1"]}
if platform.machine() in ("x86_64", "AMD64"):
    VARIANTS["portable"] = ["-O2"]  # Few of these processors need it, and this shortens the install.
    VARIANTS["avx2"] = ["-mavx2", "-mfma"]
    VARIANTS["avx512"] = [*VARIANTS["avx2"], "-mavx512f", "-mavx512vl", "-mavx512dq"]
    VARIANTS["eight"] = [*VARIANTS["avx2"], "-DLANES=8", "-O1"]
    VARIANTS["checked"].append("-march=native")


def chosen_variants() -> list[str]:
    asked = os.environ.get("MPIENKPF_BUILD")
    chosen = asked.split(",") if asked else [name for name in VARIANTS if name not in FOR_TESTS]
    if not set(chosen) <= set(VARIANTS):
        raise SystemExit(f"MPIENKPF_BUILD is {asked!r}. List some of these: {','.join(VARIANTS)}.")
    return chosen


def builds(name: str, source: str) -> list[Extension]:
    """Of one kernel. The checked variant shares only `processor`, which is loaded before the choice."""
    variants = [variant for variant in chosen_variants() if name in WIDE or variant not in EIGHT_LANES]
    if name in SHARED:
        variants = ["", "checked"] if "checked" in variants and name != "processor" else [""]
    return [
        Extension(
            ".".join(filter(None, ["mpienkpf.kernels", variant, name])),
            [own_copy(source, variant or "shared")],
            include_dirs=[str(KERNELS)],
            # With fewer, its patches of sites would be too small to pay for their lists.
            define_macros=[("AT_LEAST_FOUR_LANES", None)] * (name == "replay"),
            depends=[str(path) for path in KERNELS.glob("*.h")],
            extra_compile_args=FLAGS + VARIANTS.get(variant, []),
            extra_link_args=LINK_FLAGS + [SANITIZER] * (variant == "checked"),
        )
        for variant in variants
    ]


def own_copy(source: str, variant: str) -> str:
    """Variants are compiled side by side, and an object file is named after its source."""
    return shutil.copy2(source, Path(source).with_suffix(f".{variant}.c").as_posix())


gc.disable()  # Cython would spend a quarter of its time looking for garbage.
translated = cythonize(
    [Extension(f"mpienkpf.kernels.{path.stem}", [str(path)]) for path in sorted(KERNELS.rglob("*.pyx"))],
    build_dir="build/cython",
    compiler_directives={
        "language_level": 3,
        "boundscheck": False,
        "wraparound": False,
        "cdivision": True,
        "initializedcheck": False,
        # Either would add more C to each module than most kernels have.
        "auto_pickle": False,
        "binding": False,
    },
)

# Cython leaves copies of some headers there, and a stale one would hide the source's.
for header in Path("build/cython").rglob("*.h"):
    header.unlink()

setup(
    options={"build_ext": {"parallel": min(os.cpu_count() or 1, 4)}},
    ext_modules=[
        build for module in translated for build in builds(module.name.split(".")[-1], module.sources[0])
    ],
)

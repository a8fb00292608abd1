"""Build the sampler. The package's metadata is in pyproject.toml."""

import sys
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup

NUMPY = Path(np.__file__).parent
SOURCE = Path("cython_src")

# The "no-" flags let indexing, square roots and selections vectorise without changing any result.
# Without fused multiply-adds, the AVX2 and portable loops agree to the last bit.
GCC_FLAGS = ["-O3", "-g0", "-fno-wrapv", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=off"]

core = Extension(
    "iqbart._core",
    [str(SOURCE / "_core.pyx")],
    depends=sorted(str(header) for header in SOURCE.glob("*.h")),
    include_dirs=[str(SOURCE), np.get_include()],
    library_dirs=[str(NUMPY / "random" / "lib"), str(Path(np.get_include()).parent / "lib")],
    libraries=["npyrandom", "npymath"],
    define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
    extra_compile_args=["/O2"] if sys.platform == "win32" else GCC_FLAGS,
)

setup(ext_modules=cythonize([core], build_dir="build"))

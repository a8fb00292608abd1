"""Build the sampler. The package's metadata is in pyproject.toml."""

import os
import sys
import sysconfig
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup

NUMPY = Path(np.__file__).parent
SOURCE = Path("cython_src")

# The "no-" flags let indexing, square roots and selections vectorise without changing any result.
# Without fused multiply-adds, the AVX2 and portable loops agree to the last bit.
GCC_FLAGS = ["-O3", "-g0", "-fno-wrapv", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=off"]

# One wheel on the stable ABI serves Python 3.11 and all later ones. Python 3.10 needs a wheel of its own,
# because its stable ABI lacks the buffer protocol, through which the sampler reads arrays.
STABLE_ABI = (
    os.environ.get("IQBART_STABLE_ABI") == "1"
    and sys.version_info >= (3, 11)
    and not sysconfig.get_config_var("Py_GIL_DISABLED")
)
MACROS = [("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")]

core = Extension(
    "iqbart._core",
    [str(SOURCE / "_core.pyx")],
    depends=sorted(str(header) for header in SOURCE.glob("*.h")),
    include_dirs=[str(SOURCE), np.get_include()],
    library_dirs=[str(NUMPY / "random" / "lib"), str(Path(np.get_include()).parent / "lib")],
    libraries=["npyrandom", "npymath"],
    define_macros=[*MACROS, ("Py_LIMITED_API", "0x030B0000")] if STABLE_ABI else MACROS,
    py_limited_api=STABLE_ABI,
    extra_compile_args=["/O2"] if sys.platform == "win32" else GCC_FLAGS,
)

setup(
    ext_modules=cythonize([core], build_dir="build"),
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if STABLE_ABI else {},
)

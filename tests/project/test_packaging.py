"""The package installs and runs away from the checkout."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
USE = """
import sys, iqbart, iqbart.r_bridge, pathlib
assert pathlib.Path(iqbart.__file__).is_relative_to(sys.argv[1]), iqbart.__file__
assert pathlib.Path(iqbart._core.__file__).is_relative_to(sys.argv[1])
assert list(pathlib.Path(sys.argv[1], "iqbart", "r_bridge").glob("*.R"))
assert not {"matplotlib", "rpy2", "sklearn", "statsmodels", "arviz"} & set(sys.modules)
fit = iqbart.iqbart("y ~ x", iqbart.simulate.mixture(500, seed=0), ntree=20, nskip=100, ndpost=50, seed=0)
print(fit.predict({"x": [0.8]}, 0.5).item() - iqbart.simulate.quantiles("mixture", [0.8], [0.5]).item())
"""


def run(*command, **options):
    result = subprocess.run(
        [sys.executable, *map(str, command)], capture_output=True, text=True, check=False, **options
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.mark.skipif(not (ROOT / "setup.py").exists(), reason="needs the source tree")
def test_a_wheel_built_from_the_sdist_works_elsewhere(tmp_path):
    run("-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    run("-m", "pip", "install", "--no-deps", "--no-index", "--target", tmp_path / "site", wheel)
    error = run(
        "-c", USE, tmp_path / "site", cwd=tmp_path, env={**os.environ, "PYTHONPATH": str(tmp_path / "site")}
    )
    assert abs(float(error)) < 0.3

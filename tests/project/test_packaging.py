"""The package installs and runs away from the checkout."""

import os
import re
import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from iqbart.r_bridge._rpy2 import requirement

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.skipif(not (ROOT / "setup.py").exists(), reason="needs the source tree")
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


def files(folder, *suffixes):
    return {
        path.relative_to(ROOT).as_posix() for path in (ROOT / folder).rglob("*") if path.suffix in suffixes
    }


@pytest.mark.slow
def test_a_wheel_built_from_the_sdist_works_elsewhere(tmp_path):
    run("-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    package = files("iqbart", ".py", ".pyi", ".R", ".typed")
    with tarfile.open(next(tmp_path.glob("*.tar.gz"))) as sdist:
        names = {name.partition("/")[2] for name in sdist.getnames()}
    assert package | files("r_bridge/rpkg", ".R", ".Rd") | files("tests", ".py", ".iqbart") <= names
    with zipfile.ZipFile(wheel) as built:
        code = {name for name in built.namelist() if not re.search(r"\.dist-info/|\.so$|\.pyd$", name)}
        metadata = built.read(next(name for name in built.namelist() if name.endswith("/METADATA"))).decode()
    assert code == package
    listed = [Requirement(line) for line in re.findall(r"^Requires-Dist: (.*)$", metadata, re.MULTILINE)]
    for extra, r_version in ("r", None), ("r-old", (4, 4)):  # whatever R this machine has
        assert Requirement(f'{requirement(r_version)}; extra == "{extra}"') in listed
    run("-m", "pip", "install", "--no-deps", "--no-index", "--target", tmp_path / "site", wheel)
    error = run(
        "-c", USE, tmp_path / "site", cwd=tmp_path, env={**os.environ, "PYTHONPATH": str(tmp_path / "site")}
    )
    assert abs(float(error)) < 0.3


def test_python_and_r_state_the_same_version():
    (python,) = re.findall(r'^version = "(.+)"$', (ROOT / "pyproject.toml").read_text("utf-8"), re.MULTILINE)
    assert f"\nVersion: {python}\n" in (ROOT / "r_bridge" / "rpkg" / "DESCRIPTION").read_text("utf-8")


def test_an_editable_install_is_not_hidden_by_a_folder_named_iqbart(tmp_path):
    clone, site = tmp_path / "iqbart", tmp_path / "site"
    shutil.copytree(ROOT / "iqbart", clone / "iqbart", ignore=shutil.ignore_patterns("*.so", "__pycache__"))
    for name in ("pyproject.toml", "README.md"):  # Without setup.py, which would compile the sampler.
        shutil.copy(ROOT / name, clone)
    run("-c", "from setuptools import build_meta; build_meta.build_editable('..')", cwd=clone)
    shutil.unpack_archive(next(tmp_path.glob("*.whl")), site, "zip")
    # Beside the clone, its folder would pass for an empty namespace package. -S -E hide other installs.
    find = "import site, importlib.util as u; site.addsitedir('site'); print(u.find_spec('iqbart').origin)"
    assert Path(run("-S", "-E", "-c", find, cwd=tmp_path).strip()) == clone / "iqbart" / "__init__.py"

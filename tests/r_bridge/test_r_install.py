"""install_iqbart() in a clean home, without a network: pip sees the packages that are installed here."""

import os
import platform
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest
from pages import ROOT
from r_support import need_r

import iqbart

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name == "nt", reason="needs symbolic links")]

WHEEL = "iqbart-0.1.0-py3-none-any.whl"
# A build backend that hands over a finished wheel, so that no test waits for a compiler.
BACKEND = f"""import shutil
def build_wheel(folder, *_, **__):
    shutil.copy("{WHEEL}", folder)
    return "{WHEEL}"
"""
FIT = """
fit <- iqbart::iqbart(dist ~ speed, cars, ntree = 5, nskip = 5, ndpost = 8, nchain = 1)
cat("rows", nobs(fit), "from", reticulate::import("iqbart")$`__file__`)
"""


def make_clone(folder, mark):
    """Write a project that builds this iqbart, with a file `mark` to tell builds apart."""
    folder.mkdir()
    package = Path(iqbart.__file__).parent
    with zipfile.ZipFile(folder / WHEEL, "w") as wheel:
        for path in package.rglob("*"):
            if path.suffix in (".py", ".so"):
                wheel.write(path, path.relative_to(package.parent))
        wheel.writestr("iqbart/mark", mark)
        wheel.writestr(
            "iqbart-0.1.0.dist-info/METADATA", "Metadata-Version: 2.1\nName: iqbart\nVersion: 0.1.0\n"
        )
        wheel.writestr(
            "iqbart-0.1.0.dist-info/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: false\nTag: py3-none-any\n"
        )
        wheel.writestr("iqbart-0.1.0.dist-info/RECORD", "")
    (folder / "backend.py").write_text(BACKEND)
    (folder / "pyproject.toml").write_text(
        '[build-system]\nrequires = []\nbuild-backend = "backend"\nbackend-path = ["."]\n'
    )
    return folder


@pytest.fixture
def new_session(tmp_path):
    """Return a function that runs code in a new R, whose home is empty and whose PATH lacks this Python."""
    need_r("reticulate", "generics", rpy2=False)
    library, home, packages = (tmp_path / name for name in ("library", "my home", "packages"))
    for folder in (library, home, packages):
        folder.mkdir()
    for path in Path(sysconfig.get_path("purelib")).iterdir():
        if "iqbart" not in path.name:
            (packages / path.name).symlink_to(path)
    libraries = subprocess.check_output(["Rscript", "-e", "cat(.libPaths(), sep = ':')"], text=True)
    path = [part for part in os.environ["PATH"].split(":") if not Path(part, "..", "pyvenv.cfg").exists()]
    environment = {
        "HOME": str(home),
        "PATH": ":".join([str(Path(sys.executable).resolve().parent), *path]),
        "R_LIBS": f"{library}:{libraries}",
        "PYTHONPATH": str(packages),
        "PIP_NO_INDEX": "1",
        "PIP_COMPILE": "0",
        "PIP_CONFIG_FILE": os.devnull,
        # If reticulate 1.41 or later made an environment, it would fail.
        "RETICULATE_UV": str(tmp_path / "no-uv"),
    }

    def run(*command):
        done = subprocess.run(command, cwd=home, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout + done.stderr

    run("R", "CMD", "INSTALL", "--no-docs", "--no-byte-compile", "-l", library, ROOT / "r_bridge" / "rpkg")
    return lambda code: run("Rscript", "-e", code)


def test_one_call_sets_up_python_for_this_session_and_later_ones(new_session, tmp_path):
    clone, later = make_clone(tmp_path / "a clone", "first"), make_clone(tmp_path / "later", "second")
    environment = tmp_path / "my home" / ".virtualenvs" / "r-iqbart"

    def mark():
        return next(environment.glob("lib/*/site-packages/iqbart/mark")).read_text()

    said = new_session(
        "Sys.setenv(PYTHONSAFEPATH = 1)\n"  # The later sessions are without it.
        f"try(iqbart::iqbart(dist ~ speed, cars))\niqbart::install_iqbart('{clone / WHEEL}'){FIT}"
    )
    assert "Run install_iqbart()" in said
    # Under R's library path, this Python would load the system's libpython, and report that one's version.
    assert f"version = {platform.python_version()}\n" in (environment / "pyvenv.cfg").read_text()
    assert f"rows 50 from {environment}" in said

    # The README's reader is still in the clone, beside a source folder of the same name.
    reader = tmp_path / "reader"
    (reader / "iqbart").mkdir(parents=True)
    (reader / "iqbart" / "__init__.py").write_text("raise ImportError('not compiled')")
    shutil.copy(ROOT / "pyproject.toml", reader)
    said = new_session(f"setwd('{reader}'){FIT}")
    assert f"rows 50 from {environment}" in said and "Warning" not in said

    git = ["git", "-C", later, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in (["init", "-q"], ["add", "-f", "."], ["commit", "-qm", "Add all"], ["tag", "v2"]):
        subprocess.run([*git, *command], check=True)
    new_session(f"iqbart::install_iqbart('{later.as_uri()}@v2')")
    assert mark() == "second"

    (clone / "backend.py").write_text("raise SystemExit('no compiler')")
    said = new_session(f"try(iqbart::install_iqbart('{clone}')){FIT}")
    assert "no compiler" in said and "Could not build iqbart" in said
    assert f"rows 50 from {environment}" in said
    assert mark() == "second"

    chosen = new_session(
        f"reticulate::use_python('{sys.executable}', required = TRUE)\n"
        "iqbart:::choose_python(); cat(reticulate::py_discover_config()$python)"
    )
    assert chosen.endswith(sys.executable)


def test_a_python_that_reticulate_cannot_start_is_refused_before_anything_is_installed(new_session, tmp_path):
    python = tmp_path / "python"
    python.write_text(f'#!/bin/sh\ncase "$1" in *config.py) exit 1;; esac\nexec "{sys.executable}" "$@"\n')
    python.chmod(0o755)
    (tmp_path / WHEEL).touch()
    said = new_session(f"try(iqbart::install_iqbart('{tmp_path / WHEEL}', '{python}'))")
    assert f"cannot start {python}. Update it" in said
    assert not (tmp_path / "my home" / ".virtualenvs" / "r-iqbart").exists()


def test_a_free_threaded_python_is_passed_over(new_session, tmp_path):
    folder = tmp_path / "threaded"
    folder.mkdir()
    (folder / "sitecustomize.py").write_text(
        "import sysconfig\nsysconfig.get_config_vars()['Py_GIL_DISABLED'] = 1\n"
    )
    python = folder / "python3"
    python.write_text(f'#!/bin/sh\nPYTHONPATH="{folder}" exec "{sys.executable}" "$@"\n')
    python.chmod(0o755)
    said = new_session(
        f"Sys.setenv(PATH = paste0('{folder}:', Sys.getenv('PATH')))\n"
        "cat('first', Sys.which('python3'), 'chosen', iqbart:::suitable_python(NULL), '\\n')\n"
        f"try(iqbart:::suitable_python('{python}'))"
    )
    assert f"first {python} chosen /" in said and f"chosen {python}" not in said
    assert f"{python} is a free-threaded Python" in " ".join(said.split())

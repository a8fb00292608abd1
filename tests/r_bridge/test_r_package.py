"""The R package: its generated files, and R CMD check, which runs its tests, examples and vignette."""

import email
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from pages import PAGES, examples
from r_support import need_r

PACKAGE = Path(__file__).parents[2] / "r_bridge" / "rpkg"
UTF8 = {"LC_ALL": "C.UTF-8" if sys.platform == "linux" else "en_US.UTF-8"}


def dependencies():
    """Return the R packages that DESCRIPTION imports or suggests."""
    description = email.message_from_string((PACKAGE / "DESCRIPTION").read_text(encoding="utf-8"))
    return [item.split()[0] for field in ("Imports", "Suggests") for item in description[field].split(",")]


@pytest.mark.slow
def test_help_pages_and_namespace_are_current(tmp_path):
    need_r("roxygen2", "pkgload", *dependencies(), rpy2=False)
    fresh = shutil.copytree(PACKAGE, tmp_path / "rpkg", ignore=shutil.ignore_patterns("man", "NAMESPACE"))
    done = subprocess.run(
        ["Rscript", "-e", "roxygen2::roxygenise()"],
        cwd=fresh,
        env=os.environ | UTF8,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr

    def generated(folder):
        return {path.name: path.read_text("utf-8") for path in [folder / "NAMESPACE", *folder.glob("man/*")]}

    assert generated(PACKAGE) == generated(fresh), "Run roxygen2::roxygenise('r_bridge/rpkg')."


@pytest.mark.slow
def test_r_cmd_check_is_clean(tmp_path):
    need_r(*dependencies(), rpy2=False)
    # An R embedded in this process by other tests has left its own settings in the environment.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("R_SESSION")} | {
        "RETICULATE_PYTHON": sys.executable,
        "IQBART_REQUIRE_R": "1",
        **UTF8,
        "TMPDIR": str(tmp_path),
        "R_PROFILE_USER": str(tmp_path / "profile.R"),
    }
    # The check would fetch CRAN's index to look for dependency cycles. Give it an empty local one.
    (tmp_path / "src" / "contrib").mkdir(parents=True)
    (tmp_path / "src" / "contrib" / "PACKAGES").touch()
    (tmp_path / "profile.R").write_text(f'options(repos = c(CRAN = "{tmp_path.as_uri()}"))\n')

    def r_cmd(*arguments):
        done = subprocess.run(
            ["R", "CMD", *arguments], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        logs = "".join(path.read_text() for path in tmp_path.glob("*.Rcheck/tests/*.fail"))
        assert done.returncode == 0, done.stdout + done.stderr + logs
        return done.stdout

    shutil.copytree(PACKAGE, tmp_path / "source")
    r_cmd("build", "source")  # This runs the vignette, so the check need not run it again.
    report = r_cmd("check", "--no-manual", "--no-vignettes", next(tmp_path.glob("*.tar.gz")).name)
    assert "Status: OK" in report, report
    assert "FAIL 0 | WARN 0 | SKIP 0" in (tmp_path / "iqbart.Rcheck" / "tests" / "testthat.Rout").read_text()

    # The check leaves the package installed, so the R examples of the README and docs can run against it.
    code = [block for page in PAGES for block in examples(page, "r")]
    assert len(code) >= 2
    (tmp_path / "examples.R").write_text("\n".join(code), encoding="utf-8")
    environment["R_LIBS"] = os.pathsep.join([str(tmp_path / "iqbart.Rcheck"), os.environ.get("R_LIBS", "")])
    done = subprocess.run(
        ["Rscript", "examples.R"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr

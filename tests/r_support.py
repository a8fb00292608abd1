"""Helpers for the tests that need R. Under IQBART_REQUIRE_R=1, what Debian ships may not be absent."""

import functools
import importlib.util
import os
import shutil
import subprocess

import pandas as pd
import pytest

NOT_IN_DEBIAN = {"gamlss", "drbart"}


@functools.cache
def absent_packages(packages):
    code = "cat(Filter(function(name) !nzchar(system.file(package = name)), commandArgs(TRUE)))"
    return subprocess.check_output(["Rscript", "-e", code, *packages], text=True).split()


def need_r(*packages, rpy2=True):
    if not shutil.which("Rscript"):
        absent = ["R"]
    elif rpy2 and not importlib.util.find_spec("rpy2"):
        absent = ["rpy2"]
    else:
        absent = absent_packages(packages)
    if absent:
        required = os.environ.get("IQBART_REQUIRE_R") == "1" and not set(absent) <= NOT_IN_DEBIAN
        (pytest.fail if required else pytest.skip)(f"not installed: {', '.join(absent)}")


def plain_r(folder, code, **frames):
    """Run code in a separate R process, with the frames as variables, and return its matrix `result`."""
    for name, frame in frames.items():
        frame.to_csv(folder / f"{name}.csv", index=False, float_format="%.17g")
    reads = [f'{name} <- read.csv("{name}.csv", stringsAsFactors = TRUE)' for name in frames]
    write = 'write.csv(result, "result.csv", row.names = FALSE)'
    (folder / "script.R").write_text("\n".join([*reads, code, write]))
    done = subprocess.run(["Rscript", "script.R"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return pd.read_csv(folder / "result.csv").to_numpy()

"""Which rpy2 suits the installed R."""

from __future__ import annotations

import os
import re
import shutil
import subprocess


def r_version() -> tuple[int, int] | None:
    """Return the major and minor version of the R that rpy2 would use, or None if that cannot be told."""
    home = os.environ.get("R_HOME")
    program = shutil.which("R", path=os.path.join(home, "bin") if home else None)
    if program is None:
        return None
    try:
        done = subprocess.run([program, "--version"], capture_output=True, timeout=60, check=False)
    except (OSError, subprocess.TimeoutExpired):
        return None
    found = re.search(rb"^R version (\d+)\.(\d+)", done.stdout + done.stderr, re.MULTILINE)
    return (int(found[1]), int(found[2])) if found else None


def requirement(version: tuple[int, int] | None) -> str:
    """Return pip's requirement for a version of R.

    By rpy2's NEWS, R 4.6 needs rpy2 3.6.7, which in turn needs R 4.5. Earlier releases of 3.6 are no use
    to an older R, as pip pairs them with the newest rpy2-rinterface.
    """
    if version is None:
        return "rpy2>=3.5.17"
    return "rpy2>=3.6.7" if version >= (4, 5) else "rpy2>=3.5.17,<3.6"

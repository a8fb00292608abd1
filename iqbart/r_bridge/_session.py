"""The embedded R: starting it, and calling the functions of peers.R with plain values.

No R object outlives a call. Models come back serialised, so a fit can be pickled, or dropped in any thread.
"""

from __future__ import annotations

import atexit
import functools
import os
import shutil
import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import resources
from types import ModuleType
from typing import Any

import numpy as np

from iqbart._common.arguments import warn
from iqbart.r_bridge._rpy2 import r_version, requirement

_LOCK = threading.RLock()  # R has one interpreter and no lock of its own.
_REMEDIES = {"drbart": 'remotes::install_github("vittorioorlandi/drbart")'}


def _require_r_and_rpy2() -> None:
    home = os.environ.get("R_HOME")
    if not (os.path.isdir(home) if home else shutil.which("R") or os.name == "nt"):
        raise ImportError(
            "This needs R, which was not found. Install R (on Debian, `apt install r-base`), and put `R` on "
            "the PATH or set R_HOME. Then install the [r] extra of iqbart, or [r-old] for R before 4.5."
        )
    try:
        import rpy2.situation  # noqa: F401  # This part of rpy2 loads without R.
    except ImportError as error:
        raise ImportError(f'Calling R needs rpy2. Run `pip install "{requirement(r_version())}"`.') from error


def _remove_at_exit(folder: str, owner: int) -> None:
    if os.getpid() == owner:  # A forked child must leave its parent's folder alone.
        shutil.rmtree(folder, ignore_errors=True)


@functools.cache
def _start() -> tuple[ModuleType, Any]:
    """Return rpy2's interface and the R environment that holds the functions of peers.R."""
    _require_r_and_rpy2()
    try:
        return _embed()
    except Exception as error:  # A missing symbol surfaces as any of several types, cffi's among them.
        version = r_version()
        name = "the installed R" if version is None else f"R {version[0]}.{version[1]}"
        raise ImportError(
            f"rpy2 can't start {name} ({error}). It must suit R's version, and be built against it: run "
            "`pip uninstall rpy2 rpy2-rinterface rpy2-robjects`, then "
            f'`pip install --no-cache-dir "{requirement(version)}"`. R before 4.5 needs rpy2 3.5, and R from '
            "4.6 needs 3.6.7 or later. `python -m rpy2.situation` shows which R it finds."
        ) from error


def _embed() -> tuple[ModuleType, Any]:
    from rpy2 import rinterface as r

    if not r.embedded.isinitialized():
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "R is not initialized by the main thread|Environment variable")
            r.initr()
        # An embedded R is never told to quit, so it would leave its temporary folder behind.
        atexit.register(_remove_at_exit, r.baseenv["tempdir"]()[0], os.getpid())
    peers = r.baseenv["new.env"](parent=r.baseenv)
    source = resources.files("iqbart.r_bridge").joinpath("peers.R").read_text(encoding="utf-8")
    r.baseenv["eval"](r.parse(source), peers)
    return r, peers


def _to_r(r: ModuleType, value: Any) -> Any:
    if value is None:
        return r.NULL
    if isinstance(value, bytes):
        return r.ByteSexpVector.from_memoryview(memoryview(value))
    if isinstance(value, dict):
        items = r.ListSexpVector([_to_r(r, item) for item in value.values()])
        if value:
            items.do_slot_assign("names", r.StrSexpVector(list(value)))
        return items
    array = np.asarray(value)
    if array.dtype.kind == "U":
        return r.StrSexpVector(array.ravel().tolist())
    if array.dtype.kind == "b":
        return r.BoolSexpVector(array.ravel().tolist())
    vector = r.FloatSexpVector.from_memoryview(array.astype(np.float64).ravel(order="F").data)
    if array.ndim > 1:
        vector.do_slot_assign("dim", r.IntSexpVector(array.shape))
    return vector


def _from_r(r: ModuleType, value: Any) -> Any:
    if value is r.NULL or value.typeof == r.RTYPES.NILSXP:
        return None
    if value.typeof == r.RTYPES.VECSXP:
        return {name: _from_r(r, item) for name, item in zip(value.do_slot("names"), value, strict=True)}
    if value.typeof == r.RTYPES.STRSXP:
        return list(value)
    if value.typeof == r.RTYPES.RAWSXP:
        # rpy2 offers a buffer for integers, but not for raw vectors.
        return np.asarray(r.baseenv["as.integer"](value).memoryview()).astype(np.uint8).tobytes()
    flat = np.array(r.baseenv["as.double"](value).memoryview(), dtype=np.float64)
    # Not rpy2's list_attrs, which relies on a C function outside R's API.
    shape = tuple(r.baseenv["as.integer"](r.baseenv["dim"](value)))
    return flat.reshape(shape or flat.shape, order="F")


@contextmanager
def _interruptible(r: ModuleType) -> Iterator[None]:
    """Pass Ctrl-C on to R. Left alone, it is raised inside one of rpy2's callbacks, which discards it."""
    on_main = threading.current_thread() is threading.main_thread()
    if not on_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    pending = "UserBreak" if os.name == "nt" else "R_interrupts_pending"
    pressed = threading.Event()

    def handler(*_: Any) -> None:
        pressed.set()
        setattr(r.openrlib.rlib, pending, 1)

    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if pressed.is_set():
            setattr(r.openrlib.rlib, pending, 0)
            raise KeyboardInterrupt


def call(package: str, function: str, *, seed: int = 0, **arguments: Any) -> Any:
    """Run a function of peers.R that needs an R package, passing on R's warnings and errors."""
    with _LOCK:
        r, peers = _start()
        with r.openrlib.rlock, _interruptible(r):
            values = r.baseenv["list2env"](_to_r(r, arguments), parent=r.emptyenv)
            reply = _from_r(r, peers["run"](package, function, values, seed % (2**31 - 1)))
    if "interrupted" in reply:
        raise KeyboardInterrupt
    if "absent" in reply:
        remedy = _REMEDIES.get(package, f'install.packages("{package}")')
        raise ImportError(
            f"The R package {package} can't be loaded ({reply['absent'][0]}). In R, run {remedy}."
        )
    for message in reply["warnings"]:
        warn(f"{package} (R): {message}")
    if "error" in reply:
        raise RuntimeError(f"{package} (R) failed: {reply['error'][0]}")
    return reply["value"]

"""The Python half of the R package: its wording for R, and the calls of an R package installed earlier."""

import ast
import re

import numpy as np
import pytest
from pages import ROOT

from iqbart import stats
from iqbart._from_r.statistics import read_tau
from iqbart._from_r.wire import decode
from iqbart._from_r.words import in_r, settings_in_r
from iqbart.r_bridge import _rpkg


@pytest.mark.parametrize(
    ("python", "r"),
    [
        ("sparse must be True or False, not None.", "sparse must be TRUE or FALSE, not NULL."),
        ("Use pd.to_numeric(data['my x']).", "Use as.numeric(my x)."),
        ("Use sampling_weights=, or those of iqbart.stats.", "Use sampling.weights=, or those of iq_stat()."),
        ("the weight at position 0 is missing", "the weight in row 1 is missing"),
        ("only fixed_tau=[0.1, 0.9], so", "only fixed_tau=c(0.1, 0.9), so"),
        ("Choose some, as at={'g': [...]}.", "Choose some, as at=list('g' = c(...))."),
        ("The columns ['None', 'b'] hold dates", "The columns c('None', 'b') hold dates"),
        (
            "The fit's level 'True' isn't \"pd.to_numeric's\"",
            "The fit's level 'True' isn't \"pd.to_numeric's\"",
        ),
    ],
)
def test_wording_changes_but_the_users_text_stays(python, r):
    assert in_r(python) == r


def test_a_summary_names_settings_as_r_writes_them():
    assert (
        settings_in_r("False  1.5\n(transform=False prevents that)")
        == "False  1.5\n(transform=FALSE prevents that)"
    )


def test_statistics_are_read_as_r_writes_them():
    written = ["mean", "above(-1.5e-07)", 'below("a (b)")', "restricted_mean(365)", "above(x)", 0.5]
    read = ["mean", stats.above(-1.5e-7), stats.below("a (b)"), stats.restricted_mean(365), "above(x)", 0.5]
    assert read_tau(written) == read


def messages():
    """Yield the text of every error and warning, with 'x' for each value in it."""

    def text(node):
        if isinstance(node, ast.FormattedValue):
            return "data['x']" if ast.unparse(node.value) == "spelling" else "'x'"
        if isinstance(node, ast.Constant):
            return node.value if isinstance(node.value, str) else ""
        return "".join(map(text, ast.iter_child_nodes(node)))

    for path in (ROOT / "iqbart").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Raise) or (
                isinstance(node, ast.Call) and ast.unparse(node.func) == "warn"
            ):
                yield text(node)


# These speak of pandas objects, which R never sends.
BEYOND_R = (
    "different indexes",
    "The index has several levels",
    "errors='coerce'",
    "must have named columns",
    "column names",
    "has a contrast twice",  # R draws its own plots.
)


def test_no_message_that_r_can_meet_speaks_pandas():
    pandas = re.compile(r"\b(?:pd|np)\.\w|read_csv|reset_index|to_numpy|asfreq|\.loc\b|\.str\.|dropna|dtype")
    found = [
        text for text in messages() if pandas.search(text) and not any(part in text for part in BEYOND_R)
    ]
    assert len(found) >= 5
    assert [in_r(text) for text in found if pandas.search(in_r(text))] == []


def first_release(value):
    """Encode a value as the first R package does."""
    if value is None:
        return {"kind": "null"}
    if isinstance(value, str):
        return {**first_release(1), "kind": "text", "levels": f"{value}\0".encode()}
    if not isinstance(value, dict):
        return {"kind": "number", "data": np.asarray(value, "<f8").tobytes()}
    kind = "frame" if value and all(isinstance(item, np.ndarray) for item in value.values()) else "list"
    names = "".join(f"{name}\0" for name in value).encode()
    return {"kind": kind, "names": names, "items": [first_release(item) for item in value.values()]}


def test_the_first_r_package_is_still_served():
    model, x = _rpkg.Model(), {"x": np.linspace(0, 1, 60)}

    def call(name, **arguments):
        reply = model.call(name, first_release(arguments))
        names = bytes(reply["names"]).decode().split("\0")
        assert "error" not in names, bytes(reply["items"][0]["data"])
        return reply["items"][names.index("value")]

    def fields(value):
        return dict(zip(bytes(value["names"]).decode().split("\0"), value["items"], strict=False))

    assert _rpkg.PROTOCOL == 1
    y = {"y": 5 * x["x"] + np.sin(np.arange(60)) / 10}
    options = {"ntree": 10, "nskip": 50, "ndpost": 20, "nchain": 2, "seed": 1}
    assert "state" in fields(call("train", x=x, y=y, x_test=None, weights=None, options=options))
    medians = decode(call("predict", x=x, what="quantile", options={"tau": 0.5}))
    assert np.abs(medians - 5 * x["x"]).mean() < 0.3
    curves = fields(fields(call("dependence", response="y", var=None, options={"tau": 0.5}))["curves"])
    assert np.abs(decode(curves["mean"]) - 5 * np.array(decode(curves["value"]))).mean() < 0.3
    assert {"text", "facts", "mixing", "importance"} <= set(fields(fields(call("summary"))["y"]))
    assert set(fields(call("chains", x=None, tau=None))) == {"draws", "rows", "tau"}


@pytest.mark.parametrize(
    ("text", "key"), [("(Unknown exception occurred)", b"interrupted"), ("Something else", b"error")]
)
def test_an_interrupt_that_r_takes_in_a_callback_is_no_error(text, key):
    def callback():
        raise RuntimeError(text)

    model = _rpkg.Model()
    model.callback = callback
    reply = model.call("callback", {"kind": "list", "names": b"", "items": []})
    assert reply["names"] == key + b"\0"

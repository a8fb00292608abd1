"""An edited model file costs little to load or refuse, and a real one loads however odd its sizes."""

import contextlib
import copy
import io
import json
import signal
import sys
import zipfile

import numpy as np
import pandas as pd
import psutil
import pytest
from samples import RELEASED, TINY

from iqbart import iqbart, load
from iqbart._storage import archive, limits

FILES = sorted(RELEASED.glob("*.iqbart"))
SPARE_BYTES, CPU_SECONDS = 2**29, 10  # Far above the needs of any file here, and below those of a bomb.
TRIALS = 24  # for each file


@contextlib.contextmanager
def capped():
    """Fail if the block takes too much memory or processor time."""
    if sys.platform != "linux":
        pytest.skip("needs Linux's limit on memory")
    process = psutil.Process()
    before = process.rlimit(psutil.RLIMIT_AS)
    handler = signal.signal(signal.SIGPROF, lambda *_: pytest.fail("The file took too long."))
    process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + SPARE_BYTES, before[1]))
    signal.setitimer(signal.ITIMER_PROF, CPU_SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, handler)
        process.rlimit(psutil.RLIMIT_AS, before)


class Contents:
    """What a file holds, in its own format."""

    def __init__(self, path):
        with zipfile.ZipFile(path) as file:
            members = {name: file.read(name) for name in file.namelist()}
        self.header, self.meta = (json.loads(members.pop(name)) for name in (archive.HEADER, archive.BODY))
        self.arrays = {name.removesuffix(".npy"): np.load(io.BytesIO(data)) for name, data in members.items()}

    def write(self, path, text=lambda body: body):
        """Write the contents with a valid checksum."""
        members = {archive.BODY: text(json.dumps(self.meta)).encode()}
        for name, array in self.arrays.items():
            np.save(buffer := io.BytesIO(), array)
            members[f"{name}.npy"] = buffer.getvalue()
        members[archive.HEADER] = json.dumps(self.header | {"sha256": archive._digest(members)})
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as file:
            for name, content in members.items():
                file.writestr(name, content)
        return path


def many_landmarks(contents):
    name, inputs = "0/centre.location", contents.arrays["0/centre.inputs"].shape[1]
    draws, size = len(contents.arrays["0/gamma"]), 1 + inputs + 9000
    shapes = {"landmarks": (9000, inputs), "mean": size, "deviations": (draws, size + 16)}
    contents.arrays |= {f"{name}.{part}": np.zeros(shape) for part, shape in shapes.items()}


def wide_rate_path(contents):
    contents.meta["components"][0]["rate_path"] = dict.fromkeys(range(12_000), 0) | {"list": [0] * 25_000}


def many_tails(contents):
    contents.arrays["0/tails"] = np.zeros((2, 2_000_000, 2), np.float16)


def long_term(contents):
    term = {"expression": f"I({'+'.join('x' * 200_000)})", "kind": "numeric", "levels": []}
    contents.meta["training"]["predictors"][0] = term


def copied_columns(contents):
    column = contents.meta["training"]["columns"][1]
    contents.meta["training"]["columns"] += [column | {"name": f"copy {k}"} for k in range(5000)]


def unknown_array(contents):
    contents.arrays["0/of a later format"] = np.zeros((10**9, 0))


@pytest.mark.parametrize(
    ("edit", "blamed"),
    [
        (many_landmarks, "landmarks"),
        (wide_rate_path, "rate_path"),
        (many_tails, "tails"),
        (long_term, "formula"),
        (copied_columns, "training/columns"),
        (unknown_array, "later format"),
    ],
)
def test_a_small_file_cannot_ask_for_much(tmp_path, edit, blamed):
    edit(contents := Contents(RELEASED / "format2-centred.iqbart"))
    path = contents.write(tmp_path / "model")
    with capped(), pytest.raises(ValueError, match=f"is damaged.*{blamed}.* than this model can have"):
        load(path)


def test_millions_of_empty_lists_are_refused_before_they_are_built(tmp_path):
    path = Contents(FILES[0]).write(
        tmp_path / "model", lambda body: f'{body[:-1]}, "": [{"[]," * 20_000_000}0]}}'
    )
    with capped(), pytest.raises(ValueError, match=r"its JSON has 40,00\d,\d+ values"):
        load(path)


def test_signs_inside_strings_are_no_values():
    body = json.dumps({'a,"[': ["\\", '\\",{' * 300_000, {"b": [1, 2]}]}).encode()
    assert limits._count_values(body) == 7


def places(node):
    """Yield (holder, key) for the JSON's values, with only the first two items of each list."""
    for key in list(node) if isinstance(node, dict) else range(min(len(node), 2)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


def inflate(contents, rng):
    """Make one thing in the file much larger, and say what."""

    def pick(options):
        return options[rng.integers(len(options))]

    if rng.random() < 0.5:
        holder, key = pick(list(places(contents.meta)))
        value = holder[key]
        if isinstance(value, dict):
            holder[key] = value | dict.fromkeys(
                range(pick([50, 12_000])), pick([0, [0], [*value.values(), 0][0]])
            )
        elif isinstance(value, list):
            holder[key] = (value or [0]) * min(pick([3, 100_000]), 10**6 // len(json.dumps(value)))
        elif isinstance(value, str):
            holder[key] = pick(["", "+", "(", "9"]).join([value[:20]] * pick([3, 50_000]))
        else:
            holder[key] = pick([10**4, 2**31 - 1, 10**18, 1e308, [0] * 10_000, {"a": [0] * 9000, "b": 0}])
        return f"the JSON at {key!r}"
    # Sizes that must agree are stretched together: in one array, or wherever that size occurs.
    name = pick(list(contents.arrays))
    size, longer, everywhere = pick(contents.arrays[name].shape), pick([900, 9000]), rng.random() < 0.7
    for each, array in contents.arrays.items():
        if size in array.shape and (everywhere or each == name):
            shape = list(array.shape)
            shape[shape.index(size)] = longer
            contents.arrays[each] = np.resize(array, shape)
    return f"{size} to {longer} in {name}"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("source", FILES, ids=lambda path: path.stem)
def test_an_inflated_file_is_used_or_refused_within_the_caps(tmp_path, source):
    original, rng, refused = Contents(source), np.random.default_rng(list(source.stem.encode())), 0
    assert load(original.write(tmp_path / "model")).nobs == load(source).nobs
    for _ in range(TRIALS):
        what = inflate(contents := copy.deepcopy(original), rng)
        path = contents.write(tmp_path / "model")
        with capped():
            try:
                fit = load(path)
            except ValueError as error:
                assert "is damaged" in str(error) and not isinstance(error.__cause__, MemoryError), what
                refused += 1
            else:
                assert len(fit.predict(fit._fitted.training.frame[:2])) >= 2, what
    assert refused > TRIALS / 2


def odd_models():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=30), "y": rng.normal(size=30)})
    unused = pd.Categorical(rng.integers(3, size=30).astype(str), np.arange(80_000).astype(str))
    wide = pd.DataFrame(rng.integers(2, size=(12, 300))).add_prefix("x").assign(y=data.y)
    return {
        "unused categories": ("y ~ g", data.assign(g=unused)),
        "a long list of constants": (f"y ~ I(x %in% c({', '.join(map(str, range(11_000)))})) + x", data),
        "a repetitive term": (f"y ~ I({'+'.join('x' * 11_000)})", data),
        "repetitive labels": ("y ~ x", data.set_axis(pd.Index([(0,) * 5000] * 30, tupleize_cols=False))),
        "many predictors": ("y ~ " + " + ".join(wide.columns[:-1]), wide),
        "no predictors": ("y ~ 1", data),
    }


ODD_MODELS = odd_models()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ODD_MODELS)
def test_real_models_of_odd_sizes_load(tmp_path, name):
    fit = iqbart(*ODD_MODELS[name], **TINY)
    fit.save(tmp_path / "model")
    assert load(tmp_path / "model").predict().equals(fit.predict())


def test_save_writes_no_file_that_load_would_refuse(tmp_path, monkeypatch):
    fit = load(RELEASED / "format2-centred.iqbart")
    monkeypatch.setattr(limits, "MAX_LANDMARKS", 5)
    with pytest.raises(ValueError, match=r"could not be loaded again.*landmarks"):
        fit.save(tmp_path / "model")
    assert not list(tmp_path.iterdir())

"""What was released keeps working: saved fits of every kind, and public names and arguments."""

import copy
import dataclasses
import decimal
import inspect
import json
import pickle
import pickletools
import subprocess
import sys
import tracemalloc
import zipfile

import joblib
import numpy as np
import pandas as pd
import pytest
from samples import RELEASED, TINY, answers, everything, example_data, public_surface

from iqbart import IQBARTRegressor, iqbart, load
from iqbart._data.options import Options
from iqbart._storage import archive, migrations

PICKLES = sorted([*RELEASED.glob("*.pickle"), *RELEASED.glob("*.joblib")])


def cases(paths):
    """The marginals of several responses take long to integrate."""
    return [pytest.param(p, id=p.name, marks=[pytest.mark.slow] * ("joint" in p.name)) for p in sorted(paths)]


def opened(path):
    """Before format 5, a pickle could hold the state of pandas 3's arrays, which pandas 2 refuses."""
    try:
        return joblib.load(path) if path.suffix == ".joblib" else pickle.loads(path.read_bytes())
    except NotImplementedError:
        if pd.__version__.startswith("2.") and int(path.name.split("-")[0].removeprefix("format")) < 5:
            pytest.skip("pandas 2 cannot read what pandas 3 pickled before format 5.")
        raise


def assert_says(found, record):
    for key, expected in json.loads(record.read_text()).items():
        if key == "index":
            assert found[key] == expected
        elif key != "repr":
            np.testing.assert_allclose(found[key], expected, rtol=1e-6, err_msg=key)


@pytest.mark.parametrize("path", cases(RELEASED.glob("*.iqbart")))
def test_files_of_every_released_format_open_whole(path, tmp_path):
    fit = load(path)
    assert_says(everything(fit), path.with_suffix(".json"))
    assert "Rows" in str(fit.summary())
    fit.save(tmp_path / "again")
    assert_says(everything(load(tmp_path / "again")), path.with_suffix(".json"))


@pytest.mark.parametrize("path", cases(PICKLES))
def test_released_pickles_open_whole_and_pickle_again(path):
    kept = opened(path)
    for version in (kept, pickle.loads(pickle.dumps(kept)), copy.deepcopy(kept)):
        assert_says(answers(version), path.with_name(f"{path.name}.json"))
        assert repr(version) == repr(kept)


def test_an_old_regressor_can_be_fitted_again():
    regressor, data = opened(RELEASED / "format1-regressor.pickle"), example_data()
    assert regressor.get_params().keys() == IQBARTRegressor().get_params().keys()
    assert np.corrcoef(regressor.fit(data[["x"]], data.grows).predict(data[["x"]]), data.grows)[0, 1] > 0.7


def test_an_old_pickle_needs_no_import_first():
    opened(RELEASED / "format1-bent.pickle")
    code = "import pickle, sys; print(type(pickle.load(open(sys.argv[1], 'rb'))))"
    command = [sys.executable, "-c", code, RELEASED / "format1-bent.pickle"]
    assert subprocess.check_output(command, text=True).strip() == "<class 'iqbart.IQBARTFit'>"


def test_a_new_pickle_names_only_what_will_stay_and_keeps_any_index():
    data = example_data().set_axis([decimal.Decimal(i) for i in range(120)])
    content = pickle.dumps(iqbart("grows ~ x + g", data, **TINY))
    texts = {value for _, value, _ in pickletools.genops(content) if isinstance(value, str)}
    assert {text for text in texts if text.startswith("iqbart")} == {"iqbart", "iqbart._storage.pickles"}
    assert list(pickle.loads(content).predict().index) == list(data.index)


@pytest.mark.parametrize(
    "kind", ["bent.iqbart", "grouped.iqbart", "bent.pickle", "forecast.pickle", "names.json"]
)
def test_the_current_format_has_kept_files(kind):
    assert (RELEASED / f"format{migrations.VERSION}-{kind}").exists()


def test_a_file_passes_through_each_later_migration(monkeypatch):
    def rename(meta, arrays):
        return meta | {"training": meta["training"] | {"formula": "grows ~ renamed"}}, arrays

    monkeypatch.setattr(migrations, "STEPS", [*migrations.STEPS, rename])
    assert load(RELEASED / "format1-bent.iqbart").formula == "grows ~ renamed"


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*-names.json")), ids=lambda path: path.stem)
def test_no_public_name_or_argument_disappears(path):
    now = public_surface()
    for name, before in json.loads(path.read_text()).items():
        assert name in now
        present = {parameter: (kind, optional) for parameter, kind, optional in now[name]}
        for place, (parameter, kind, optional) in enumerate(before):
            assert parameter in present, f"{name}({parameter})"
            assert present[parameter][1] or not optional, f"{name}({parameter}) is now required"
            if kind == "POSITIONAL_OR_KEYWORD":
                assert now[name][place][:2] == [parameter, kind], f"{name}({parameter}) has moved"
        added = [entry for entry in now[name] if entry[0] not in {old[0] for old in before}]
        assert all(optional or kind.startswith("VAR") for _, kind, optional in added), name


def test_every_declaration_of_the_options_agrees():
    def keywords(function):
        listed = inspect.signature(function).parameters.values()
        return {each.name: each.default for each in listed if each.kind is each.KEYWORD_ONLY}

    defaults = keywords(iqbart)
    for name in ("x_train", "y_train", "weights", "sampling_weights"):
        del defaults[name]
    assert defaults.keys() == {each.name for each in dataclasses.fields(Options)}
    renamed = {"random_state": "seed", "transform_y": "transform"}
    assert {renamed.get(name, name): value for name, value in keywords(IQBARTRegressor).items()} == defaults
    headings = [line.partition(" : ")[0] for line in iqbart.__doc__.splitlines() if " : " in line]
    assert defaults.keys() <= {name.strip() for heading in headings for name in heading.split(",")}


@pytest.mark.parametrize("compression", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_a_member_that_understates_its_size_is_not_unpacked(tmp_path, compression):
    with zipfile.ZipFile(tmp_path / "model", "w", compression) as file:
        file.writestr("format.json", bytes(30_000_000))
        file.infolist()[0].file_size = 10
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="damaged"):
            load(tmp_path / "model")
        assert tracemalloc.get_traced_memory()[1] < 5_000_000
    finally:
        tracemalloc.stop()


def test_an_array_that_overstates_its_size_is_refused(tmp_path, monkeypatch):
    def claim(file, array, **_):
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (2**40,)}
        )

    monkeypatch.setattr(np, "save", claim)
    with open(tmp_path / "model", "wb") as file:
        archive.write(file, {}, {"x": np.zeros(1)}, True)
    with pytest.raises(ValueError, match="wrong type or size"):
        load(tmp_path / "model")

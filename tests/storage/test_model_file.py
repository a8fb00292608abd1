import copy
import io
import json
import pickle
import zipfile

import numpy as np
import pytest
from samples import EXAMPLES, RELEASED, TINY, everything, example_data, example_fit

from iqbart import iqbart, load
from iqbart._storage import archive as container
from iqbart._storage import model_codec

KINDS = [pytest.param(k, marks=[pytest.mark.slow] * (k not in ("centred", "rate"))) for k in EXAMPLES]
pytestmark = pytest.mark.filterwarnings("ignore:Follow-up")


@pytest.mark.parametrize("name", KINDS)
def test_a_round_trip_changes_no_bit(tmp_path, name):
    fit = example_fit(name)
    fit.save(tmp_path / "model")
    assert [path.name for path in tmp_path.iterdir()] == ["model"]
    for back in (load(str(tmp_path / "model")), pickle.loads(pickle.dumps(fit)), copy.deepcopy(fit)):
        assert everything(back) == everything(fit)
        assert back.options == fit.options
        assert str(back.summary()) == str(fit.summary())


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "model"
    path.write_bytes(b"old")

    def fail(file, *_):
        file.write(b"half")
        raise OSError("disk full")

    monkeypatch.setattr(container, "write", fail)
    with pytest.raises(OSError, match="disk full"):
        example_fit("bent").save(path)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], b"old")
    with pytest.raises(FileNotFoundError, match="does not exist"):
        example_fit("bent").save(tmp_path / "no" / "model")


def test_a_formula_with_the_users_function_fits_but_is_not_saved(tmp_path):
    def halve(x):
        return x / 2

    fit = iqbart("grows ~ halve(x)", example_data(), **TINY)
    with pytest.raises(ValueError, match="halve"):
        fit.save(tmp_path / "model")
    assert not list(tmp_path.iterdir())


def rewritten(source, target, change):
    with zipfile.ZipFile(source) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    change(members)
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return target


def test_newer_altered_and_foreign_files(tmp_path):
    source, target = RELEASED / "format1-bent.iqbart", tmp_path / "model"
    with pytest.raises(ValueError, match=r"version 99, newer.*Upgrade"):
        load(
            rewritten(
                source, target, lambda m: m.update({"format.json": '{"format": "iqbart", "version": 99}'})
            )
        )
    with pytest.raises(ValueError, match="checksum"):
        load(rewritten(source, target, lambda m: m.update({"0/gamma.npy": m["0/sigma.npy"]})))
    target.write_bytes(pickle.dumps([1]))
    with pytest.raises(ValueError, match="not an iqbart model file"):
        load(target)

    def with_pickle(members):
        np.save(buffer := io.BytesIO(), np.array([{}]), allow_pickle=True)
        header = json.loads(members.pop("format.json"))
        members["0/gamma.npy"] = buffer.getvalue()
        members["format.json"] = json.dumps({**header, "sha256": container._digest(members)})

    with pytest.raises(ValueError, match="wrong type or size"):
        load(rewritten(source, target, with_pickle))


@pytest.mark.slow
def test_truncated_or_flipped_bytes_never_give_other_numbers(tmp_path):
    source, path, rng = RELEASED / "format1-bent.iqbart", tmp_path / "model", np.random.default_rng(0)
    content, expected, refused = source.read_bytes(), load(source).predict(), 0
    for trial in range(300):
        damaged = bytearray(content[: rng.integers(len(content))] if trial % 3 == 0 else content)
        if trial % 3:
            damaged[rng.integers(len(content))] ^= 1 << rng.integers(8)
        path.write_bytes(damaged)
        try:
            assert load(path).predict().equals(expected)
        except ValueError as error:
            assert "damaged" in str(error) or "GB" in str(error)
            refused += 1
    assert refused > 250


def damage(meta, arrays, rng):
    if rng.random() < 0.6:
        name = rng.choice([name for name in arrays if name[0].isdigit() and arrays[name].size])
        array = arrays[name].copy()
        if rng.random() < 0.7:
            array.flat[rng.integers(array.size)] = np.array(
                rng.choice([-3, -2, -1, 0, 1, 31, 255, 10**6])
            ).astype(array.dtype)
        else:
            array = [array[:-1], array[None], array.astype(np.float16), np.concatenate([array, array])][
                rng.integers(4)
            ]
        arrays[name] = array
        return
    holder, key = meta, "components"
    while isinstance(inner := holder[key], dict | list) and inner and rng.random() < 0.9:
        holder, key = (
            inner,
            list(inner if isinstance(inner, dict) else range(len(inner)))[rng.integers(len(inner))],
        )
    holder[key] = [None, -1, 0, 1, 7, 10**9, "x", [], float("nan")][rng.integers(9)]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", ["bent", "joint", "fixed", "centred", "tied", "censored", "rate"])
def test_damage_behind_a_valid_checksum_gives_a_result_or_a_clear_error(tmp_path, name):
    rng, path, refused = np.random.default_rng(1), tmp_path / "model", 0
    packed = model_codec.pack(example_fit(name)._fitted)
    for _ in range(150):
        meta, arrays = json.loads(json.dumps(packed[0])), dict(packed[1])
        damage(meta, arrays, rng)
        with open(path, "wb") as file:
            container.write(file, meta, arrays)
        try:
            fit = load(path)
        except ValueError as error:
            assert "is damaged" in str(error)
            refused += 1
            continue
        for part in getattr(fit, "components", {"": fit}).values():
            assert len(part.predict()) == part.draws().shape[1] == 120
            assert part.varcount.shape == part.varprob.shape
    assert refused > 60

import os
import pickle
import zlib

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.exceptions import NotFittedError

import walshkde as wk
from support.saved_models import FOLDER, FRAME, MAKERS, answers
from walshkde._io.model_file import container

GOOD = FOLDER / "weighted.wkde"


@pytest.mark.slow
@pytest.mark.parametrize("name", MAKERS)
def test_round_trip(name, tmp_path):
    wk.save(model := MAKERS[name](), tmp_path / "model")
    for copy in wk.load(tmp_path / "model"), pickle.loads(pickle.dumps(model)):
        assert_array_equal(answers(copy), answers(model))
        assert vars(copy).keys() == vars(model).keys()
    if isinstance(model, wk.BinaryKDE) and model.random_state is not None:
        assert_array_equal(wk.load(tmp_path / "model").sample(9), model.sample(9))


@pytest.mark.parametrize(
    "classes", [[False, True], np.array([3, 9], "i1"), [1.0, 2.0], np.array(["a", "é"], object)]
)
def test_classes_keep_their_type(classes, tmp_path):
    model = wk.BinaryKDEClassifier().fit(FRAME, np.asarray(classes)[FRAME["a"]])
    wk.save(model, tmp_path / "model")
    assert_array_equal(
        wk.load(tmp_path / "model").predict(FRAME), model.predict(FRAME), strict=True
    )


@pytest.mark.slow
def test_every_truncation_and_every_changed_byte_is_noticed(tmp_path):
    content, path = GOOD.read_bytes(), tmp_path / "model"
    for place in [*range(40), *range(40, len(content), 7)]:
        path.write_bytes(content[:place])
        with pytest.raises(ValueError, match=r"truncated|not a walshkde model"):
            wk.load(path)
        path.write_bytes(content[:place] + bytes([content[place] ^ 4]) + content[place + 1 :])
        with pytest.raises(ValueError, match=r"model (is|has format version)"):
            wk.load(path)


def test_a_newer_file_says_so(tmp_path, monkeypatch):
    model = wk.load(GOOD)
    with monkeypatch.context() as patch:
        patch.setattr(container, "VERSION", container.VERSION + 1)
        wk.save(model, tmp_path / "model")
    with pytest.raises(ValueError, match="Upgrade walshkde"):
        wk.load(tmp_path / "model")


def test_only_listed_classes_are_built(tmp_path):
    content, arrays = container.read(GOOD)
    container.write(
        tmp_path / "model", content | {"kernel": {"class": "Path", "params": {}}}, arrays
    )
    with pytest.raises(ValueError, match=r"damaged.*Path"):
        wk.load(tmp_path / "model")


def test_names_must_be_text(tmp_path):
    content, arrays = container.read(GOOD)
    container.write(tmp_path / "model", content | {"names": [*"abcd", 1]}, arrays)
    with pytest.raises(ValueError, match=r"damaged.*not text"):
        wk.load(tmp_path / "model")


def test_a_failed_save_leaves_the_earlier_file(tmp_path, monkeypatch):
    (path := tmp_path / "model").write_bytes(b"earlier")
    custom = wk.BinaryKDE(wk.kernels.RadialWalsh([1, 0.1], transform=np.exp)).fit(FRAME)
    with pytest.raises(ValueError, match="custom function 'exp'"):
        wk.save(custom, path)
    with pytest.raises(NotFittedError):
        wk.save(wk.BinaryKDE(), path)

    def full_disk(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        wk.save(wk.load(GOOD), path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"earlier"]


def test_sparse_rows_take_little_room(tmp_path):
    X = np.random.default_rng(0).random((2000, 10_000)) < 0.003
    kde = wk.BinaryKDE(wk.kernels.AitchisonAitken(0.01)).fit(X)
    wk.save(kde, tmp_path / "model")
    assert (tmp_path / "model").stat().st_size < 4 * X.sum()
    assert (wk.load(tmp_path / "model").score_samples(X[:9]) == kde.score_samples(X[:9])).all()


@pytest.mark.parametrize("shape", [[999], [1001], [10**9], [10**15]])
def test_a_stream_must_match_its_shape(shape):
    stream = zlib.compress(bytes(1000))
    entry = {"dtype": "|u1", "shape": [1000], "deflated": len(stream)}
    assert container._arrays([entry], memoryview(stream))[0].tolist() == [0] * 1000
    with pytest.raises(ValueError, match=r"stream|limit"):
        container._arrays([entry | {"shape": shape}], memoryview(stream))

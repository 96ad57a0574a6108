"""What users have saved keeps loading, and keeps its answers."""

import json

import pytest
from numpy.testing import assert_allclose

import walshkde as wk
from support.saved_models import FOLDER, MAKERS, answers


@pytest.mark.parametrize("name", MAKERS)
def test_files_of_earlier_releases_load(name):
    expected = json.loads((FOLDER / f"{name}.json").read_text())
    assert_allclose(answers(wk.load(FOLDER / f"{name}.wkde")), expected, rtol=1e-10, atol=1e-15)

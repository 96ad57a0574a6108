"""The commands on molecules and baskets, and those for outliers and chains."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from rdkit import Chem
from rdkit.Chem import rdFingerprintGenerator

import walshkde as wk
from support import naive

SMILES = [f"{'C' * n}{end}" for n in range(1, 11) for end in ("O", "N", "c1ccccc1")]
FRAME = pd.DataFrame(naive.survey(80, 30)[0]).add_prefix("q")
pytestmark = pytest.mark.filterwarnings("always::UserWarning")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("data.csv", index=False)
    molecules = pd.DataFrame(
        {"SMILES": [*SMILES, "C(("], "ring": ["1" in s for s in SMILES] + [True]}
    )
    molecules.assign(name=[f"m{i}" for i in range(31)]).to_csv("train.csv", index=False)
    Path("new.smi").write_text("CCCO good\nnonsense bad\n[Na+].[Cl-] salt\n")


def results(found):
    assert found[0] == 0, found[2]
    return pd.read_csv(io.StringIO(found[1]), index_col=0)


def test_a_model_remembers_its_fingerprints(cli):
    status, _, err = cli(
        "fit train.csv -o m --smiles smiles --radius 1 --n-features 128 --kernel aa"
    )
    assert (status, err.count("1 molecules could not be parsed")) == (0, 1)
    found = cli("score m new.smi")
    assert found[2].count("warning") == 1
    morgan = rdFingerprintGenerator.GetMorganGenerator(radius=1, fpSize=128)
    bits = [morgan.GetFingerprint(Chem.MolFromSmiles(s)) for s in [*SMILES, "CCCO", "[Na+].[Cl-]"]]
    good, salt = wk.BinaryKDE(wk.kernels.AitchisonAitken()).fit(bits[:30]).score_samples(bits[30:])
    assert results(found).index.tolist() == ["good", "bad", "salt"]
    assert_allclose(results(found)["log_probability"], [good, np.nan, salt])
    assert results(cli("score m train.csv")).index[-1] == "m30"


def test_predictions_for_molecules(cli):
    cli("fit train.csv -o m --smiles SMILES --label ring")
    cli("predict m new.smi -o out.parquet")
    assert pd.read_parquet("out.parquet")["prediction"].isna().tolist() == [False, True, False]
    Path("bad.smi").write_text("nonsense bad\n")
    assert cli("predict m bad.smi")[1].endswith("bad,,,\n")


def test_outliers_among_molecules(cli):
    found = results(cli("outliers new.smi --reference train.csv --smiles smiles"))
    assert found["decision"].fillna("").tolist() == ["inlier", "", "outlier"]
    alone = cli("outliers train.csv --smiles smiles --reasons 0")
    assert (len(results(alone)), alone[2].count("warning")) == (31, 1)


def test_outliers(cli):
    found = results(cli("outliers data.csv --contamination 0.1"))
    model = wk.BinaryOutlierDetector(contamination=0.1).fit(FRAME)
    assert_allclose(found[["score", "p_value"]].T, [model.training_scores_, model.p_values(FRAME)])
    odd = found[found["decision"] == "outlier"]
    assert odd["reasons"].tolist() == list(map(str, model.explain(FRAME.loc[odd.index], 3)))
    assert len(odd) == 8
    wk.save(model, "m")
    assert results(cli("outliers data.csv --reference m")).equals(found)


def test_compare(cli):
    FRAME[FRAME.columns[::-1]].to_csv("same.csv", index=False)
    (1 - FRAME).to_csv("other.csv", index=False)
    assert results(cli("compare data.csv same.csv"))["p_value"].item() > 0.9
    assert results(cli("compare data.csv other.csv"))["p_value"].item() == 0.001
    FRAME.assign(q0=2).to_csv("levels.csv", index=False)
    assert results(cli("compare data.csv levels.csv --categorical auto"))["p_value"].item() == 0.001


def test_a_chain(cli):
    assert "chains" in cli("fit data.csv -o m --chain")[2]
    expected = wk.ChainKDE().fit(FRAME).score_samples(FRAME)
    assert_allclose(results(cli("score m data.csv"))["log_probability"], expected)
    assert results(cli("sample m -n 3 --exclude-training")).shape == (3, 30)
    assert cli("fit data.csv -o m --chain --kernel aa")[0] == 2


def test_a_model_of_baskets_reads_baskets(cli):
    Path("baskets.csv").write_text("milk,eggs\ntea\nmilk,tea,eggs\n")
    Path("new.csv").write_text("eggs,milk\ntea,caviar\n")
    assert "set the format to basket" in cli("fit baskets.csv -o m")[2]
    cli("fit baskets.csv -o m --format basket --kernel aa --flip 0.1")
    found = cli("score m new.csv")
    assert "'caviar'" in found[2]
    assert_allclose(
        results(found)["log_probability"], wk.load("m").score_samples([{"milk", "eggs"}, {"tea"}])
    )


@pytest.mark.slow
def test_the_summary_does_not_flatter(cli):
    X = naive.clustered_rows(900, 300, noise=0.2, clusters=30)
    np.save("wide.npy", X[:400])
    line = next(
        line for line in cli("fit wide.npy -o m")[2].splitlines() if line.startswith("risk")
    )
    assert "held-out" in line
    assert float(line.split()[1].rstrip(",")) > -0.99 * wk.load("m").score_samples(X[400:]).mean()
    assert "optimistic" in cli("fit wide.npy -o m --kernel waak")[2]

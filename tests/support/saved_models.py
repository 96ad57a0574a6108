"""The models behind tests/fixtures.

`python -m support.saved_models`, run in tests/, adds those that are missing from the newest
format's folder. A file that is there stands for what users have saved: it must never be written
again.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import walshkde as wk
from support import naive
from walshkde import kernels

FOLDER = Path(__file__).parents[1] / "fixtures" / "v1"
NEWEST_FOLDER = FOLDER.with_name("v2")
FRAME = pd.DataFrame(naive.clustered_rows(40, 5, noise=0.2), columns=list("abcde"))
LABELS = np.where(FRAME["a"] ^ FRAME["c"], "odd", "even")
SURVEY = pd.DataFrame(
    {
        "voted": FRAME["a"].astype(int),
        "region": np.array(["north", "south", "west"])[FRAME["b"].astype(int) + FRAME["c"]],
        "trust": 1 + FRAME["c"].astype(int) + FRAME["d"] + FRAME["e"],
    }
)
GAPPY_SURVEY = SURVEY.mask(naive.random_rows(40, 3, 1, 0.1) > 0)
LEVELS = {"categorical": ["region"], "ordered": ["trust"]}
SCALES = {"region": ["north", "south", "west"], "trust": [1, 2, 3, 4]}


def tempered_chain():
    chain = wk.ChainKDE().fit(FRAME)
    chain._model.kernels.powers[:] = 0.125, 0.25, 0.5, 1
    return chain


def density(kernel, X=FRAME, **options):
    return lambda: wk.BinaryKDE(kernel, **options).fit(X, sample_weight=np.linspace(0, 2, 40))


MAKERS = {
    "auto": density("auto"),
    "aitchison_aitken": density(kernels.AitchisonAitken(), risk="se"),
    "weighted": density(kernels.WeightedAitchisonAitken(), random_state=np.random.default_rng(1)),
    "fourier_walsh": density(kernels.FourierWalsh(max_order=2), negative="clip"),
    "fourier_walsh_dense": density(
        kernels.FourierWalsh(np.linspace(1, 0, 32), transform="logistic")
    ),
    "radial_walsh": density(kernels.RadialWalsh(transform=wk.transforms.Exp())),
    "mixture": density(kernels.Mixture([kernels.AitchisonAitken(), kernels.RadialWalsh([1, 0.1])])),
    "asymmetric_gaps": density(
        kernels.Asymmetric(),
        FRAME.mask(naive.random_rows(40, 5, 1, 0.1) > 0),
        missing="marginalize",
    ),
    "tree": density(kernels.Tree(max_parents=2), random_state=np.random.RandomState(1)),
    "tree_marginal": lambda: density(kernels.Tree())().marginal(["d", "a"]),
    "classifier": lambda: wk.BinaryKDEClassifier(priors=[0.4, 0.6]).fit(FRAME, LABELS),
    "selector": lambda: wk.WalshSelector(2, max_interactions=3).fit(FRAME, LABELS),
}
NEWEST_MAKERS = MAKERS | {
    "latent_class": density(kernels.LatentClass()),
    "levels": density("auto", SURVEY, **LEVELS),
    "levels_gaps": density("auto", GAPPY_SURVEY, missing="marginalize", **LEVELS),
    "levels_classifier": lambda: wk.BinaryKDEClassifier(**LEVELS).fit(SURVEY, LABELS),
    "stack": lambda: wk.BinaryKDEClassifier().fit(FRAME, LABELS),
    "imputer": lambda: wk.BinaryImputer(**LEVELS).fit(GAPPY_SURVEY),
    "chain": lambda: wk.ChainKDE().fit(FRAME),
    "tempered_chain": tempered_chain,
    "one_class_stack": lambda: wk.BinaryKDEClassifier().fit(FRAME, LABELS),
    "normal_imputer": lambda: wk.BinaryImputer(ordered=SCALES).fit(GAPPY_SURVEY),
    "detector": lambda: wk.BinaryOutlierDetector(**LEVELS).fit(GAPPY_SURVEY[:30]),
    "domain": lambda: wk.BinaryOutlierDetector(criterion="domain", **LEVELS).fit(SURVEY[:30]),
}


def answers(model):
    """Numbers that depend on everything that the model holds."""
    if isinstance(model, wk.BinaryImputer):
        return model.transform(GAPPY_SURVEY).to_numpy().ravel().tolist()
    if isinstance(model, wk.BinaryOutlierDetector):
        return [*model.decision_function(GAPPY_SURVEY), *model.training_scores_]
    if "region" in getattr(model, "feature_names_in_", ()):
        if isinstance(model, wk.BinaryKDEClassifier):
            return [*model.predict_proba(SURVEY)[:, 0], *model.feature_importances_]
        return [*model.pmf(SURVEY), float(model.risk_)]
    rows = pd.DataFrame(
        naive.cube(model.n_features_in_), columns=getattr(model, "feature_names_in_", None)
    )
    if isinstance(model, wk.ChainKDE):
        return np.exp(model.score_samples(rows)).tolist()
    if isinstance(model, wk.WalshSelector):
        return [
            *model.scores_,
            *model.transform(rows).ravel().tolist(),
            *(t.z for t in model.interactions_),
        ]
    if isinstance(model, wk.BinaryKDEClassifier):
        return [
            *model.predict_proba(rows)[:, 0],
            *model.feature_importances_,
            *(model.predict(rows) == "odd") * 1.0,
        ]
    return [*model.pmf(rows), *([float(model.risk_)] if model.n_features_in_ == 5 else [])]


if __name__ == "__main__":
    NEWEST_FOLDER.mkdir(parents=True, exist_ok=True)
    for name, make in NEWEST_MAKERS.items():
        if not (path := NEWEST_FOLDER / f"{name}.wkde").exists():
            wk.save(model := make(), path)
            path.with_suffix(".json").write_text(json.dumps(answers(model)) + "\n")

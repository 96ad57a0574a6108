"""Classic density models. Each takes the training rows and returns a function that scores rows."""

import numpy as np
from joblib import Parallel, delayed
from scipy import sparse
from scipy.special import log_expit, logit, logsumexp, xlogy
from sklearn.linear_model import LogisticRegression


def _floats(X):
    return sparse.csr_array(X, dtype=float) if sparse.issparse(X) else np.asarray(X, float)


def _log_likelihoods(X, chances):
    return X @ (np.log(chances) - np.log1p(-chances)).T + np.log1p(-chances).sum(axis=-1)


def independent(train):
    chances = (_floats(train).sum(axis=0) + 0.5) / (train.shape[0] + 1)
    return lambda X: _log_likelihoods(_floats(X), chances)


def chow_liu(train):
    X, (rows, n) = _floats(train), train.shape
    both = X.T @ X
    both = both.toarray() if sparse.issparse(both) else both
    ones = both.diagonal()

    def fit(part, whole):
        return xlogy(part, part) + xlogy(whole - part, whole - part) - xlogy(whole, whole)

    parents, gains, alone, column = np.zeros(n, int), np.full(n, -1.0), fit(ones, rows), 0
    for _ in range(n - 1):
        gains[column] = np.nan
        offers = (
            fit(both[column], ones[column]) + fit(ones - both[column], rows - ones[column]) - alone
        )
        better = offers > gains
        parents[better], gains[better] = column, offers[better]
        column = np.nanargmax(gains)
    shares, pairs = (ones + 0.5) / (rows + 1), both[np.arange(n), parents]
    given = (np.array([ones - pairs, pairs]) + shares) / (
        np.array([rows - ones[parents], ones[parents]]) + 1
    )
    given[:, 0] = shares[0]

    def score(X):
        X = X.toarray().astype(int) if sparse.issparse(X) else X
        chances = given[X[:, parents], np.arange(n)]
        return np.log(np.where(X, chances, 1 - chances)).sum(axis=1)

    return score


def _mixture(X, components):
    shares = (X.sum(axis=0) + 0.5) / (X.shape[0] + 1)
    members = np.random.default_rng(0).dirichlet(np.full(components, 0.1), X.shape[0])
    for _ in range(40):
        sizes = members.sum(axis=0) + 1
        chances, log_weights = (
            ((X.T @ members).T + shares) / sizes[:, None],
            np.log(sizes / sizes.sum()),
        )
        joint = _log_likelihoods(X, chances) + log_weights
        members = np.exp(np.maximum(joint - joint.max(axis=1, keepdims=True), -100))
        members /= members.sum(axis=1, keepdims=True)

    def score(Q):
        return logsumexp(_log_likelihoods(_floats(Q), chances) + log_weights, axis=1)

    def sample(count, rng):
        picked = rng.choice(components, count, p=np.exp(log_weights))
        return (rng.random((count, X.shape[1])) < chances[picked]).astype(np.uint8)

    score.sample = sample
    return score


def bernoulli_mixture(train):
    """By EM, with the number of components chosen on a fifth of the training rows."""
    X, held = _floats(train), np.arange(train.shape[0]) % 5 == 0
    return _mixture(X, max((4, 16, 64, 200), key=lambda k: _mixture(X[~held], k)(X[held]).mean()))


def latent_classes(train, classes, steps=100):
    """A mixture of independent categorical columns, by expectation-maximisation."""
    levels = np.unique(train)

    def one_hot(rows):
        return (rows[:, :, None] == levels).reshape(len(rows), -1).astype(float)

    X, shares = one_hot(train), np.random.default_rng(0).dirichlet(np.ones(classes), len(train))
    for _ in range(steps):
        masses = shares.sum(axis=0)
        logs = np.log((X.T @ shares + 1) / (masses + len(levels)))
        joint = X @ logs + np.log(masses / len(X))
        shares = np.exp(joint - logsumexp(joint, axis=1, keepdims=True))
    return lambda rows: logsumexp(one_hot(rows) @ logs + np.log(masses / len(X)), axis=1)


def logistic_chain(train):
    """An L1 logistic regression of each column on those before it, with C chosen on a fifth."""

    def column(X, j, C):
        if j == 0 or min(np.bincount(X[:, j], minlength=2)) == 0:
            return np.append(np.zeros(X.shape[1]), logit((X[:, j].sum() + 0.5) / (len(X) + 1)))
        options = {"l1_ratio": 1, "solver": "liblinear", "intercept_scaling": 10, "tol": 1e-3}
        model = LogisticRegression(C=C, random_state=0, **options)
        model.fit(sparse.csr_array(X[:, :j]), X[:, j])
        return np.r_[model.coef_[0], np.zeros(X.shape[1] - j), model.intercept_]

    def fitted(X, C, columns):
        weights = np.array(
            Parallel(-1, prefer="threads")(delayed(column)(X, j, C) for j in columns)
        )

        def score(Q):
            odds = Q @ weights[:, :-1].T + weights[:, -1]
            return log_expit(np.where(Q[:, columns], odds, -odds)).sum(axis=1)

        return score

    held, every = np.arange(len(train)) % 5 == 0, np.arange(train.shape[1])
    some = every[:: -(-len(every) // 100)]
    C = max((0.1, 0.3, 1, 3), key=lambda C: fitted(train[~held], C, some)(train[held]).mean())
    return fitted(train, C, every)

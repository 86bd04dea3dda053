import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

from bayescan.latent.pymc.linker import in_numpy

X, V, ROW, ANY = (
    pt.tensor(shape=(3, 4)),
    pt.tensor(shape=(4,)),
    pt.tensor(shape=(1, 4)),
    pt.vector(),
)
TWICE, MASK = np.array([2, 0, 2, -1]), np.array([True, False, True, False])
EXPRESSIONS = {
    "sums of products": [(X * V).sum(1), (2 * X * V * V[:3, None]).sum(0), (X * X * V).sum(1)],
    "leading axes": [ROW * V[0], (ROW + 1).T, V.sum(keepdims=True) * ROW, ROW[0], ROW.T * ROW],
    "unknown lengths": [ANY * V[0], ANY[None] + ROW[:, :1], ANY.sum(keepdims=True) ** 2],
    "picking": [V[TWICE], X[TWICE], X[:, TWICE], X[1], X[1:, 2], V[MASK], X[TWICE, TWICE]],
    "changing": [V[TWICE].inc(V), V[1:].set(V[0]), X[:, TWICE].inc(X), V[MASK].set(0), X[1].inc(V)],
    "several outputs": [*pt.split(V, [1, 3], n_splits=2), pt.linalg.det(X @ X.T)],
    "whole numbers": [(V > 0).sum() * V, (X > 0).sum(0) / 3 * V, pt.switch(V[0] > 0, 1, V)],
}


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_numpy_gives_pytensors_own_values_and_gradients(name):
    inputs, outputs = [X, V, ROW, ANY], EXPRESSIONS[name]
    total = sum(pt.sin(one).sum() for one in outputs)
    outputs = outputs + pt.grad(total, inputs, disconnected_inputs="ignore")
    with in_numpy():
        ours, theirs = (
            pytensor.function(inputs, outputs, mode=mode) for mode in (None, "FAST_COMPILE")
        )
    rng = np.random.default_rng(0)
    for length in (1, 5):
        values = [rng.standard_normal(one.type.shape) for one in inputs[:3]] + [rng.random(length)]
        for found, wanted in zip(ours(*values), theirs(*values), strict=True):
            np.testing.assert_allclose(found, wanted, atol=1e-12, strict=True)
            found[...] = 0  # which must not reach the next call

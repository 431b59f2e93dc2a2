import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import centred_atoms, interactions, knot_factors, noisy_blocks

import tv2dpath as tv


@pytest.mark.parametrize("shape", [(5, 8), (6, 3), (2, 2)])
def test_sparse_columns_are_the_atoms_up_to_main_effects(shape):
    design = tv.design_matrix(shape, standardize=True)
    dense, count = design.matrix.toarray(), len(design.knots)
    centred = [interactions(column.reshape(shape)).ravel() for column in dense.T]
    assert_allclose(np.transpose(centred[:count]), centred_atoms(shape), atol=1e-12)
    assert_allclose(centred[count:], 0, atol=1e-12)
    assert np.linalg.matrix_rank(dense) == dense.shape[0]
    assert_allclose(design.penalty_factors[:count], knot_factors(shape, True).ravel())
    assert not design.penalty_factors[count:].any()
    for column, (row, col) in zip(dense.T, design.knots, strict=False):
        assert np.diff(np.diff(column.reshape(shape), axis=0), axis=1)[row - 1, col - 1] == 1


def test_one_entry_in_sixteen():
    matrix = tv.design_matrix((64, 64)).matrix
    assert matrix.nnz / np.prod(matrix.shape) == pytest.approx(1 / 16, rel=0.02)


def test_operator_and_its_adjoint():
    operator, atoms = tv.dictionary((4, 7)), centred_atoms((4, 7))
    assert_allclose(operator @ np.eye(18), atoms, atol=1e-12)
    assert_allclose(operator.T @ np.eye(28), atoms.T, atol=1e-12)
    fit = tv.fit(noisy_blocks((4, 7)), 0.01)
    assert_allclose(operator @ fit.coef.toarray().ravel(), fit.interactions.ravel(), atol=1e-12)


def test_a_large_design_is_refused_with_its_size():
    with pytest.raises(ValueError, match=r"1024 x 1024 needs 1,024 GiB.*native solver"):
        tv.design_matrix((1024, 1024))
    with pytest.raises(ValueError, match="max_bytes"):
        tv.design_matrix((20, 20), max_bytes=1000)

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import noisy_blocks

import tv2dpath as tv


def test_parts_add_up_and_are_orthogonal():
    y = noisy_blocks((7, 11))
    mean, rows, cols, inner = tv.anova(y)
    assert_allclose(mean + rows[:, None] + cols + inner, y)
    squares = y.size * mean**2 + 11 * rows @ rows + 7 * cols @ cols + (inner**2).sum()
    assert squares == pytest.approx((y**2).sum())
    assert_allclose(np.r_[inner.sum(0), inner.sum(1), rows.sum(), cols.sum()], 0, atol=1e-12)


def test_holes_are_refused():
    with pytest.raises(ValueError, match="missing cells"):
        tv.anova([[1, np.nan], [2, 3]])

"""Two effects with too many levels for a dense solver."""

import numpy as np
import pytest

from estimators.models import fixed_effects
from estimators.models.fixed_effects import Effects


@pytest.mark.parametrize("moves", ["in a chain", "at random"])
def test_what_is_left_is_what_the_dense_solver_leaves(monkeypatch, moves):
    rng, worker = np.random.default_rng(0), np.repeat(np.arange(2400), 3)
    firm = worker // 6 + (rng.random(7200) < 0.3) if moves == "in a chain" else rng.integers(400, size=7200)
    columns = rng.normal(size=(7200, 2)) + np.sqrt(firm)[:, None]
    dense = Effects([worker, firm]).residuals(columns, None)
    banded, solvers = fixed_effects._banded_inverse, []
    monkeypatch.setattr(fixed_effects, "_DIRECT", 10)
    monkeypatch.setattr(fixed_effects, "_MOST_BANDED_WORK", 1e6)
    monkeypatch.setattr(
        fixed_effects, "_banded_inverse", lambda system: solvers.append(found := banded(system)) or found
    )
    np.testing.assert_allclose(Effects([worker, firm]).residuals(columns, None), dense, atol=1e-6)
    assert [each is not None for each in solvers] == [moves == "in a chain"]

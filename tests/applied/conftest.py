import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def panel():
    """30 firms over 12 years, with an endogenous x, heteroskedastic errors and firm effects."""
    rng, firm = np.random.default_rng(3), np.repeat(np.arange(30), 12)
    data = pd.DataFrame(rng.normal(size=(360, 6)), columns=["z1", "z2", "z3", "w", "v", "e"])
    data = data.assign(firm=firm, year=np.tile(np.arange(2001, 2013), 30), size=rng.normal(size=30)[firm])
    data = data.assign(age=rng.integers(20, 70, 360), weight=rng.uniform(0.5, 3, 360), k=rng.integers(0, 3, 360))
    data["x"] = data.eval("0.7 * z1 + 0.5 * z2 + 0.5 * z3 + 0.3 * w + 0.5 * size + v")
    data["y"] = data.eval("x + w + size + 0.01 * age**2 + 0.5 * v + e * (1 + abs(z1)) / 2")
    return data

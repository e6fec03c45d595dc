from statistics import NormalDist

import numpy as np

import sims


@sims.function
def clipped(values, limit):
    return np.clip(values, -limit, limit)


@sims.function(name="centred")
def less_the_median(values):
    return values - np.median(values)


@sims.estimator
def by_cluster(data: sims.Data):
    x, z = data.x[:, 0], data["u"]
    slope = z @ data.y / (z @ x)
    scores = np.bincount(data.clusters, z * (data.y - slope * x)) / (z @ x)
    half = NormalDist().inv_cdf((1 + data.level) / 2) * np.linalg.norm(scores)
    return sims.Estimate(
        np.array([slope]),
        interval=(np.array([slope - half]), np.array([slope + 2 * half])),
        diagnostics={"largest_u": data.variables["u"].max()},
    )

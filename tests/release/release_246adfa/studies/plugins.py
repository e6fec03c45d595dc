import numpy as np

import sims


@sims.estimator
def ridge(data: sims.Data, penalty=1.0):
    jitter = 0.01 * np.random.default_rng(data.seed).normal() * data.z.shape[1]
    bread = np.linalg.inv(data.x.T @ data.x + penalty * np.eye(data.x.shape[1]))
    return sims.Estimate(params=bread @ data.x.T @ data.y + jitter, cov=bread)


@sims.estimator("least_squares", batched=True)
def batched(data):
    rows = data.x @ np.linalg.inv(data.x.mT @ data.x)
    params = (rows * data.y[..., None]).sum(axis=1)
    return sims.Estimate(params, influence=rows * (data.y[..., None] - data.x @ params[..., None]))


@sims.rule(name="share")
def weight(pair: sims.PairData, power=1):
    gap = (pair.efficient - pair.robust) @ pair.loss @ (pair.efficient - pair.robust)
    return (np.trace(pair.v_robust - pair.cross) / (np.trace(pair.v_efficient) + gap + 1 / pair.n)) ** power


@sims.measure
def absolute_error(error, power=1):
    return np.abs(error).sum() ** power

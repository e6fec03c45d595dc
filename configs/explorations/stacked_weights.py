"""Readings of Chen, Jacho-Chávez and Linton's (7.2) that keep the intercept in each estimator, as printed."""

import numpy as np

import sims


@sims.estimator(batched=True)
def stacked(data, own_residuals=False, diagonal=False, report_intercept=False):
    """Estimator j uses the instruments (1, Aⱼ); the singular V gets a pseudo-inverse, or only its diagonal blocks."""
    count = data.z.shape[-1] - 1
    z = np.stack([data.z[..., [0, j + 1]] for j in range(count)], axis=1)
    x, y = data.x[:, None], data.y[:, None, :, None]
    rows = np.linalg.pinv(z.mT @ x) @ z.mT
    singles = rows @ y
    fitted = data.z @ np.linalg.pinv(data.z) @ data.x
    at = singles if own_residuals else (np.linalg.pinv(fitted) @ data.y[..., None])[:, None]
    influence = (rows * (y - x @ at).mT).reshape(len(z), 2 * count, -1)
    v = influence @ influence.mT * (np.kron(np.eye(count), np.ones((2, 2))) if diagonal else 1)
    ones = np.tile(np.eye(2), (count, 1))
    shares = ones.T @ np.linalg.pinv(v, rcond=1e-12, hermitian=True)
    params = (np.linalg.pinv(shares @ ones) @ shares @ singles.reshape(len(z), -1, 1))[..., 0]
    return params[:, ::-1] if report_intercept else params

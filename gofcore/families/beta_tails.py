"""The incomplete beta function in log space, for the generalised F and the negative binomial."""

import numpy as np
from scipy.special import betainc, betaincc, betaln, expit, log_expit

from gofcore.core.records import Floats

_UNDERFLOW = 1e-280
_ROUNDS = 1e-5  # below this, 1 − x has lost too many digits of x
_LEVELS = 30


def _far_below(a: Floats, b: Floats, logit: Floats) -> Floats:
    """The continued fraction (DLMF 8.17.22), which far below the mean needs few levels."""
    x, fraction = expit(logit), np.zeros_like(logit)
    for m in range(_LEVELS, -1, -1):
        odd = -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1))
        fraction = odd / (1 + fraction)
        if m:
            fraction = m * (b - m) * x / ((a + 2 * m - 1) * (a + 2 * m)) / (1 + fraction)
    lead = a * log_expit(logit) + b * log_expit(-logit) - np.log(a) - betaln(a, b)
    return lead - np.log1p(fraction)


def log_beta_cdf(a: Floats, b: Floats, logit: Floats) -> Floats:
    """log I_x(a, b) at x = expit(logit). Swap a and b and negate `logit` for the other tail."""
    a, b, logit = np.broadcast_arrays(a, b, logit)
    # Of x and 1 − x only the smaller is held to full precision.
    low, small = logit < 0, expit(-np.abs(logit))
    near = np.asarray(betainc(np.where(low, a, b), np.where(low, b, a), small))
    if (tiny := ~low & (small < _UNDERFLOW)).any():
        near[tiny] = np.exp(_far_below(b[tiny], a[tiny], -logit[tiny]))
    result = np.where(low, np.log(near), np.log1p(-near))
    cancels = ~low & ~tiny & (near > 0.999)
    if (rows := cancels & (small > _ROUNDS)).any():
        result[rows] = np.log(betainc(a[rows], b[rows], 1 - small[rows]))
    if (rows := cancels & ~rows).any():  # only here, as it takes a hundred times as long
        result[rows] = np.log(betaincc(b[rows], a[rows], small[rows]))
    if (far := (result < np.log(_UNDERFLOW)) | (low & (small < _UNDERFLOW))).any():
        result[far] = _far_below(a[far], b[far], logit[far])
    return result

"""A dense brute-force version of the test, from scipy.stats and the definitions alone."""

import numpy as np
from scipy import stats

LAWS = {
    "exponential": lambda rate: stats.expon(scale=1 / rate),
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "lognormal": lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
    "loglogistic": lambda shape, scale: stats.fisk(shape, scale=scale),
    "gamma": lambda shape, rate: stats.gamma(shape, scale=1 / rate),
    "normal": lambda mu, sigma: stats.norm(mu, sigma),
    "logistic": lambda mu, sigma: stats.logistic(mu, sigma),
    "gumbel": lambda mu, sigma: stats.gumbel_l(mu, sigma),
    "gompertz": lambda shape, rate: stats.gompertz(rate / shape, scale=1 / shape),
    "gengamma": lambda mu, sigma, Q: stats.gengamma(
        Q**-2, Q / sigma, scale=np.exp(mu) * (Q * Q) ** (sigma / Q)
    ),
}
REAL_LINE = ("normal", "logistic", "gumbel")


def ramp(s, start, end):
    with np.errstate(all="ignore"):
        return np.where(end > start, np.clip((s - start) / (end - start), 0, 1), s >= start)


def cumulative_hazard(s):
    with np.errstate(divide="ignore"):
        return -np.log1p(-s)


class Oracle:
    def __init__(self, sample, fit):
        self.sample, self.fit, self.size = sample, fit, len(fit.params)
        self.point = np.array([*fit.params.values(), *fit.coefficients.values()])
        self.free = [i for i, name in enumerate(fit.params) if name not in fit.fixed]
        self.free += range(self.size, len(self.point))
        ends = sample.low, sample.high, sample.window_low, sample.window_high
        self.times = [time[:, None] for time in ends]
        self.low, self.high, self.a, self.b = (self.cdf(t, self.point) for t in self.times)

    def _baseline(self, time, point):
        effect = (self.sample.covariates @ point[self.size :])[:, None]
        law = LAWS[self.fit.family](*point[: self.size])
        if self.fit.family in REAL_LINE:
            return law, time - effect, 0.0
        return law, time * np.exp(-effect), -effect

    def cdf(self, time, point):
        law, moved, _ = self._baseline(time, point)
        return law.cdf(moved)

    def log_density(self, time, point):
        law, moved, jacobian = self._baseline(time, point)
        with np.errstate(all="ignore"):
            return law.logpdf(moved) + jacobian

    def quantile(self, s):
        effect = (self.sample.covariates @ self.point[self.size :])[:, None]
        time = LAWS[self.fit.family](*self.point[: self.size]).ppf(s)
        return time + effect if self.fit.family in REAL_LINE else time * np.exp(effect)

    def row_logliks(self, point):
        low, high, a, b = (self.cdf(time, point) for time in self.times)
        with np.errstate(all="ignore"):
            exact = self.sample.exact[:, None]
            seen = np.where(exact, self.log_density(self.times[0], point), np.log(high - low))
        return (seen - np.log(b - a))[:, 0]

    def derivative(self, function):
        """Of function(point), with the free parameters on a new last axis."""
        steps = 1e-5 * np.diag(np.maximum(np.abs(self.point), 0.1))[self.free]
        slopes = [
            (function(self.point + h) - function(self.point - h)) / (2 * h.sum()) for h in steps
        ]
        return np.stack(slopes, axis=-1) if slopes else np.empty((*function(self.point).shape, 0))

    def curves(self, s, score):
        """Rows × points."""
        event = self.sample.event[:, None]
        if score == "conditional":
            return ramp(s, self.low, self.high) - ramp(s, self.a, self.b)
        if score == "hazard":
            start, end = cumulative_hazard(self.a), cumulative_hazard(self.low)
            return event * (s >= self.low) - (np.clip(cumulative_hazard(s), start, end) - start)
        seen = np.where(event, self.high, self.low)
        return (event - seen) * (s >= seen)

    def quadrature(self, extra=()):
        ends = np.concatenate([self.low, self.high, self.a, self.b])[:, 0]
        tails = np.geomspace(1e-13, 0.5, 90)
        edges = np.unique(np.concatenate([ends, tails, 1 - tails, [0, 1], extra]))
        x, w = np.polynomial.legendre.leggauss(10)
        half = np.diff(edges)[:, None] / 2
        s = (edges[:-1, None] + half * (x + 1)).ravel()
        return np.minimum(s, 1 - 2e-16), (half * w).ravel()

    def project(self, matrix):
        scores = self.derivative(self.row_logliks)
        projection = np.eye(len(scores)) - scores @ np.linalg.pinv(scores)
        return projection @ matrix @ projection

    def gram(self, score, weight=np.ones_like, kinks=()):
        s, w = self.quadrature(kinks)
        curves = self.curves(s, score)
        return self.project((curves * w * weight(s)) @ curves.T)

    def accrued(self, s, score):
        """Rows × points: the variance that each row has accrued by s."""
        if score == "conditional":
            return ramp(s, self.a, self.b)
        if score == "hazard":
            start, end = cumulative_hazard(self.a), cumulative_hazard(self.low)
            return np.clip(cumulative_hazard(s), start, end) - start
        seen = np.where(self.sample.event[:, None], self.high, self.low)
        return seen * (1 - seen) * (s >= seen)

    def smooth_gram(self, score, profile):
        """The ideal kernel on the clock of expected events, on a fine partition."""
        ends = np.concatenate([self.low, self.high])[:, 0]
        edges = np.unique(np.concatenate([np.linspace(0, 1, 1500), ends * (1 - 1e-12), ends]))
        edges = np.minimum(edges, 1 - 2e-16)
        clock = self.accrued(edges, score).sum(axis=0)
        clock = (clock[1:] + clock[:-1]) / 2 / clock[-1]
        steps = np.diff(self.curves(edges, score), axis=1)
        return self.project(steps @ profile(np.abs(clock[:, None] - clock)) @ steps.T)

    def null_weights(self, score, weight=np.ones_like, points=1200):
        """Eigenvalues of C − B I⁻¹ B' on an even grid in arcsin √s."""
        edges = np.minimum(np.sin(np.linspace(0, np.pi / 2, points + 1)) ** 2, 1 - 2e-16)
        s, event = (edges[1:] + edges[:-1]) / 2, self.sample.event[:, None]
        mass = np.diff(self.accrued(edges, score), axis=1)
        time = self.quantile(s)
        if score == "status":
            time = np.where(event, self.times[1], self.times[0]) + 0 * s

        def perturbed(point):
            cdf = np.clip(self.cdf(time, point), 1e-300, 1 - 1e-16)
            first = np.log(cdf) if score == "status" else self.log_density(time, point)
            return first if score == "conditional" else first - np.log1p(-cdf)

        slopes, increments = self.derivative(perturbed), np.diag(mass.sum(axis=0))
        if score == "conditional":
            slopes = slopes - np.einsum("ik,ikp->ip", mass, slopes)[:, None]
            increments = increments - mass.T @ mass
        cross = np.einsum("ik,ikp->kp", mass, slopes)
        information = np.einsum("ik,ikp,ikq->pq", mass, slopes, slopes)
        increments = increments - cross @ np.linalg.solve(information, cross.T)
        to_middle = np.tri(points) - np.eye(points) / 2
        # Half of a cell's own variance has accrued at its middle, not the quarter of (½)².
        covariance = to_middle @ increments @ to_middle.T + np.diag(mass.sum(axis=0)) / 4
        root = np.sqrt(np.diff(edges) * weight(s))
        return np.linalg.eigvalsh(covariance * root * root[:, None])[::-1] / len(mass)


class ModelOracle(Oracle):
    """`terms` are the columns of the effect; `ancillary` is a positive parameter's index and the
    columns that act on its logarithm."""

    def __init__(self, sample, fit, terms, ancillary=None):
        self.terms, self.ancillary = terms, ancillary
        super().__init__(sample, fit)

    def _row_laws(self, point):
        params, rest = list(point[: self.size]), point[self.size :]
        if self.ancillary:
            at, x = self.ancillary
            params[at] = params[at] * np.exp(x @ rest[self.terms.shape[1] :])[:, None]
        ratio = np.exp(self.terms @ rest[: self.terms.shape[1]])[:, None]
        return LAWS[self.fit.family](*params), ratio

    def cdf(self, time, point):
        law, ratio = self._row_laws(point)
        if self.fit.effect == "aft":
            return law.cdf(time / ratio)
        if self.fit.effect == "ph":
            return -np.expm1(ratio * law.logsf(time))
        return ratio * law.cdf(time) / (ratio * law.cdf(time) + law.sf(time))

    @np.errstate(all="ignore")
    def log_density(self, time, point):
        law, ratio = self._row_laws(point)
        if self.fit.effect == "aft":
            return law.logpdf(time / ratio) - np.log(ratio)
        if self.fit.effect == "ph":
            return law.logpdf(time) + np.log(ratio) + (ratio - 1) * law.logsf(time)
        return law.logpdf(time) + np.log(ratio) - 2 * np.log(ratio * law.cdf(time) + law.sf(time))

    def quantile(self, s):
        law, ratio = self._row_laws(self.point)
        if self.fit.effect == "aft":
            return law.ppf(s) * ratio
        if self.fit.effect == "ph":
            return law.isf((1 - s) ** (1 / ratio))
        return law.ppf(s / (s + ratio * (1 - s)))

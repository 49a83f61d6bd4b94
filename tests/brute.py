"""Slow, dense, textbook versions of the mathematics. Nothing here uses spfront."""

import numpy as np
from scipy import integrate, sparse, stats
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist


def dense(w):
    if hasattr(w, "sparse"):
        w = w.sparse
    return w.toarray() if sparse.issparse(w) else np.asarray(w)


def standardised(matrix):
    sums = matrix.sum(axis=1, keepdims=True)
    return matrix / np.where(sums, sums, 1)


def weights(kind, n, seed=0):
    """A dense W of one of the kinds that users bring."""
    rng = np.random.default_rng(seed)
    points = rng.random((n, 2))
    apart = cdist(points, points) + np.diag(np.full(n, np.inf))
    nearest = np.zeros((n, n))
    nearest[np.arange(n)[:, None], KDTree(points).query(points, 5)[1][:, 1:]] = 1
    binary = np.maximum(nearest, nearest.T)
    village = np.arange(n) // 10
    islands = binary.copy()
    islands[:3], islands[:, :3] = 0, 0
    root = np.sqrt(binary.sum(axis=1))
    return {
        "knn": lambda: standardised(nearest),
        "contiguity": lambda: standardised(binary),
        "distance": lambda: standardised(1 / apart),
        "blocks": lambda: standardised((village[:, None] == village) - np.eye(n)),
        "spectral": lambda: binary / np.linalg.eigvalsh(binary).max(),
        "symmetric": lambda: binary / np.outer(root, root),
        "binary": lambda: binary,
        "islands": lambda: standardised(islands),
        "downstream": lambda: np.eye(n, k=1),
    }[kind]()


def multiplier(w, rho):
    return np.linalg.inv(np.eye(len(w)) - rho * w)


def lag(w, values):
    return np.kron(np.eye(len(values) // len(w)), w) @ values


def inefficiency(dist, scale):
    return {"halfnormal": stats.halfnorm, "exponential": stats.expon}[dist](0, scale)


def log_density(e, sigma_v, sigma_u, dist="halfnormal"):
    """Of v − u, from SciPy's own distributions."""
    if np.all(sigma_u == 0):
        return stats.norm.logpdf(e, 0, sigma_v)
    if np.all(sigma_v == 0):
        return inefficiency(dist, sigma_u).logpdf(-e)
    if dist == "exponential":
        return stats.exponnorm.logpdf(-e, sigma_u / sigma_v, 0, sigma_v)
    return stats.skewnorm.logpdf(e, -sigma_u / sigma_v, 0, np.hypot(sigma_u, sigma_v))


def scale_of(params, name, prefix, z):
    if name in params:
        return params[name]
    if prefix + "CONSTANT" not in params:
        return 0.0
    start = params.index.get_loc(prefix + "CONSTANT")
    gammas = params.to_numpy()[start : start + 1 + z.shape[1]]
    return np.exp(gammas[0] + z @ gammas[1:])


class Likelihood:
    """A model's likelihood, for data stacked period by period."""

    def __init__(self, model, w=None, z=None, z_noise=None, z_persistent=None):
        self.model, self.w = model, None if w is None else dense(w)
        self.z, self.z_noise, self.z_persistent = z, z_noise, z_persistent
        self.sign = 1 if model.frontier == "production" else -1
        self.is_fixed = type(model).__name__.endswith("FE")

    def parts(self, values):
        model = self.model
        params = model.params * 0 + values
        y, k = model.y[:, 0], model.x.shape[1]
        residuals, jacobian = y - model.x @ values[:k], 0.0
        if model.rho is not None:
            residuals = residuals - values[k] * lag(self.w, y)
            filtered = np.eye(len(self.w)) - values[k] * self.w
            jacobian = (model.t - self.is_fixed) * np.linalg.slogdet(filtered)[1]
        scales = [
            scale_of(params, "sigma_v", "gamma_noise_", self.z_noise),
            scale_of(params, "sigma_u", "gamma_", self.z),
            params.get("sigma_effect", 0.0),
            scale_of(
                params, "sigma_persistent", "gamma_persistent_", self.z_persistent
            ),
        ]
        return self.sign * residuals, jacobian, scales

    def rows(self, values):
        e, jacobian, (sigma_v, sigma_u, *_) = self.parts(values)
        return log_density(e, sigma_v, sigma_u, self.model.dist) + jacobian / len(e)

    def units(self, values=None):
        """Each unit's integral over its effect."""
        values = self.model.params.to_numpy() if values is None else values
        e, jacobian, scales = self.parts(values)
        t = self.model.t
        e, sigma_v, sigma_u = (
            np.broadcast_to(v, e.shape).reshape(t, -1).T for v in (e, *scales[:2])
        )
        persistent = np.broadcast_to(scales[3], len(e))
        between = [None if self.is_fixed else (scales[2], one) for one in persistent]
        rows = zip(e, sigma_v, sigma_u, between, strict=True)
        return [Unit(*row, self.model.dist) for row in rows], jacobian

    def __call__(self, values):
        if self.model.effects is None:
            return self.rows(values).sum()
        units, jacobian = self.units(values)
        return sum(unit.log_likelihood for unit in units) + jacobian


class Unit:
    """One unit's posterior for its effect a, by Simpson's rule on a fine grid."""

    def __init__(self, e, sigma_v, sigma_u, between, dist, points=2001):
        self.e, self.sigma_v, self.sigma_u = e, sigma_v, sigma_u
        self.between, self.dist = between, dist
        reach = 30 * np.max(sigma_v + sigma_u)
        low = e.max() + 1e-14 if np.all(sigma_v == 0) else min(e.min(), 0) - reach
        high = -1e-14 if between and not between[0] else max(e.max(), 0) + reach
        coarse = np.linspace(low, high, points)
        heights = self.log_integrand(coarse)
        (inside,) = np.nonzero(heights > heights.max() - 32)
        ends = coarse[np.clip([inside[0] - 1, inside[-1] + 1], 0, points - 1)]
        self.a = np.linspace(*ends, points)
        heights = self.log_integrand(self.a)
        total = integrate.simpson(np.exp(heights - heights.max()), x=self.a)
        self.log_likelihood = heights.max() + np.log(total)
        self.posterior = np.exp(heights - self.log_likelihood)

    def log_integrand(self, a):
        within = log_density(self.e - a[:, None], self.sigma_v, self.sigma_u, self.dist)
        prior = log_density(a, *self.between, self.dist) if self.between else 0.0
        return within.sum(axis=1) + prior

    def mean(self, values):
        return integrate.simpson(self.posterior * values, x=self.a)


def conditional(function, e, sigma_v, sigma_u, dist, upper=np.inf):
    """E[function(u); u < upper | v − u = e], by Gauss–Legendre over u."""
    e = np.atleast_1d(e)[:, None]
    if sigma_u == 0 or sigma_v == 0:
        u = -e[:, 0] * (sigma_u > 0)
        return function(u) * (u < upper)
    nodes, masses = np.polynomial.legendre.leggauss(120)
    prior = inefficiency(dist, sigma_u)
    high = np.minimum(np.maximum(-e, 0) + 9 * sigma_v, prior.isf(1e-30))
    shrunk = sigma_u**2 / (sigma_u**2 + sigma_v**2)
    low = np.maximum(-e * shrunk - 9 * sigma_v - sigma_v**2 / sigma_u, 0)

    def integral(integrand, top):
        top = np.maximum(top, low)
        u = low + (top - low) * (nodes + 1) / 2
        height = stats.norm.logpdf(e + u, 0, sigma_v) + prior.logpdf(u)
        height -= log_density(e, sigma_v, sigma_u, dist)
        return (integrand(u) * np.exp(height) * (top - low) / 2) @ masses

    return integral(function, np.minimum(high, np.reshape(upper, (-1, 1))))


def jacobian(function, at, steps):
    steps = np.diag(np.broadcast_to(steps, len(at)))
    columns = [(function(at + s) - function(at - s)) / (2 * s.sum()) for s in steps]
    return np.array(columns).T


def hessian(function, at, steps):
    return jacobian(lambda x: jacobian(function, x, steps), at, steps)


def errors(model):
    return np.sqrt(np.diag(model.cov_params))


def assert_is_maximum(model, likelihood, covariance=True):
    """The reported ℓ, a zero gradient, and the inverse Hessian as covariance."""
    at, steps = model.params.to_numpy(), errors(model)
    np.testing.assert_allclose(model.logll, likelihood(at), rtol=0, atol=1e-6)
    gradient = jacobian(likelihood, at, 1e-3 * steps)
    np.testing.assert_allclose(gradient * steps, 0, atol=1e-3)
    if covariance:
        expected = np.linalg.inv(-hessian(likelihood, at, 5e-3 * steps))
        scaling = np.outer(steps, steps)
        np.testing.assert_allclose(
            model.cov_params / scaling, expected / scaling, atol=5e-3
        )


def assert_recovers(model, truth, within=None):
    """To four standard errors, which must be few enough for the test to fail.

    They may span ``within``; by default, the way to zero or, near zero, 0.15.
    """
    standard_errors = dict(zip(model.params.index, errors(model), strict=True))
    for name, value in truth.items():
        allowed = 4 * standard_errors[name]
        assert abs(model.params[name] - value) < allowed, name
        assert allowed < (within or min(max(abs(value), 0.15), 0.6)), name

"""Textbook likelihoods at a model's estimates, in 60-digit arithmetic."""

import mpmath as mp
import numpy as np
import pandas as pd

PREFIXES = {"z": "gamma_", "z_noise": "gamma_noise_", "z_mean": "delta_"}


def exact_logll(model, arguments):
    """For an ``ML_Frontier``, from the ``arguments`` of its ``from_formula``."""
    return (decaying if arguments["time_decay"] else pooled)(model, arguments)


def pooled(model, arguments):
    params, data = model.params, arguments["data"]

    def index(role):
        names = arguments[role].split(" + ")
        slopes = params[[PREFIXES[role] + name for name in names]].to_numpy()
        return params[PREFIXES[role] + "CONSTANT"] + data[names].to_numpy() @ slopes

    def scale(role, name):
        if getattr(model, name) == 0 or role not in arguments:
            return np.full(len(data), getattr(model, name))
        return np.exp(index(role))

    is_located = "z_mean" in arguments and model.sigma_u > 0
    mu = index("z_mean") if is_located else np.full(len(data), params.get("mu", 0.0))
    errors = model.u[:, 0] * (1 if model.frontier == "production" else -1)
    is_exponential = model.dist == "exponential" or model.mu == -np.inf
    columns = errors, scale("z_noise", "sigma_v"), scale("z", "sigma_u"), mu
    with mp.workdps(60):
        rows = zip(*(map(mp.mpf, column) for column in columns), strict=True)
        return float(sum(log_density(*row, is_exponential) for row in rows))


def log_density(e, noise, scale, mu, is_exponential):
    if not scale:
        return mp.log(mp.npdf(e, 0, noise))
    if is_exponential:
        mass = mp.ncdf(-e / noise - noise / scale) if noise else 1
        return mp.log(mass / scale) + e / scale + noise**2 / (2 * scale**2)
    sigma = mp.hypot(noise, scale)
    mass = mp.ncdf((mu * noise / scale - e * scale / noise) / sigma) if noise else 1
    return mp.log(mp.npdf(e, -mu, sigma) * mass / mp.ncdf(mu / scale))


def decaying(model, arguments):
    """Battese and Coelli's (1992) formula."""
    data, sign = arguments["data"], 1 if model.frontier == "production" else -1
    profile = np.exp(model.decay * (data["t"].max() - data["t"]))
    terms = pd.DataFrame({"e": sign * model.u[:, 0], "h": profile, "n": 1})
    sums = terms.assign(ee=terms.e**2, eh=terms.e * terms.h, hh=terms.h**2)
    with mp.workdps(60):
        noise, scale, mu = map(mp.mpf, (model.sigma_v, model.sigma_u, model.mu or 0))
        total = 0
        for unit in sums.groupby(data["id"]).sum().itertuples():
            precision = 1 / scale**2 + unit.hh / noise**2
            a = (mu / scale**2 - unit.eh / noise**2) / mp.sqrt(precision)
            total += (a**2 - (mu / scale) ** 2 - unit.ee / noise**2) / 2
            total += mp.log(
                mp.ncdf(a) / mp.ncdf(mu / scale) / scale / mp.sqrt(precision)
            )
            total -= unit.n * mp.log(noise * mp.sqrt(2 * mp.pi))
        return float(total)

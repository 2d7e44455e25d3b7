"""ln B of signal against noise by brute force, for configs of an aligned-spin quadrupole.

Importance sampling over mchirp, q and the two spins, with an unbiased estimate of the integral
over the rest. The proposal grows from the prior alone, and only the draws after its last change
count. The package reads the config and the data, and does nothing else.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
from pycbc import distributions
from scipy import optimize, special, stats

from pycbc_relbin.inputs.data import read_data
from pycbc_relbin.pipeline import configs

sys.path.insert(0, str(Path(__file__).parents[1]))
from extrinsic_integral import ExtrinsicIntegral, mean_of

NAMES = ("mchirp", "q", "spin1z", "spin2z")
ASSUMED = {
    "tc": "uniform",
    "distance": "uniform_radius",
    "inclination": "sin_angle",
    "polarization": "uniform_angle",
    "ra": "uniform_angle",
    "dec": "cos_angle",
}


def straightened(points):
    """ln mchirp, ln q, effective spin and spin2z, in which a peak is nearer to an ellipsoid."""
    mchirp, q, spin1, spin2 = points.T
    return np.column_stack([np.log(mchirp), np.log(q), (q * spin1 + spin2) / (1 + q), spin2])


def unstraightened(x):
    q = np.exp(x[:, 1])
    return np.column_stack([np.exp(x[:, 0]), q, ((1 + q) * x[:, 2] - x[:, 3]) / q, x[:, 3]])


class Independent:
    """A product of SciPy's distributions."""

    def __init__(self, factors):
        self.factors = factors

    def draw(self, rng, count):
        return np.column_stack([factor.ppf(rng.random(count)) for factor in self.factors])

    def density(self, points):
        return np.prod([f.pdf(x) for f, x in zip(self.factors, points.T, strict=True)], axis=0)


class Kernels:
    """Student's t about each of some draws, shaped like its neighbours, to follow bent ridges."""

    FREEDOM, NEIGHBOURS = 5, 20

    def __init__(self, points, weights):
        self.centres, self.weights = straightened(points), weights / weights.sum()
        offsets = self.centres - self.centres[:, None]
        shapes = np.cov(self.centres.T)[None]
        for _ in range(2):
            distances = ((offsets @ np.linalg.inv(shapes)) * offsets).sum(axis=2)
            near = self.centres[np.argsort(distances)[:, : self.NEIGHBOURS]]
            near -= near.mean(axis=1, keepdims=True)
            shapes = near.mT @ near / self.NEIGHBOURS
        self.roots = np.linalg.cholesky(0.7 * shapes)

    def draw(self, rng, count):
        k = rng.choice(len(self.weights), count, p=self.weights)
        steps = rng.standard_normal((count, 4, 1))
        steps /= np.sqrt(rng.chisquare(self.FREEDOM, (count, 1, 1)) / self.FREEDOM)
        return unstraightened(self.centres[k] + (self.roots[k] @ steps)[..., 0])

    def density(self, points):
        x, total, nu = straightened(points), 0, self.FREEDOM
        heights = self.weights / np.linalg.det(self.roots) * (nu + 2) / (4 * np.pi**2 * nu)
        for centre, inverse, height in zip(
            self.centres, np.linalg.inv(self.roots), heights, strict=True
        ):
            square = (((x - centre) @ inverse.T) ** 2).sum(axis=1)
            total += height * (1 + square / nu) ** (-nu / 2 - 2)
        return total / (points[:, 0] * (1 + points[:, 1]))


class Problem:
    """The prior and the likelihood of a config, over ``NAMES``."""

    def __init__(self, path):
        cp = configs.load([path], [])
        sampled = set(cp.options("variable_params")) - {"coa_phase"}
        if sampled != {*NAMES, *ASSUMED} or any(
            cp.get(f"prior-{name}", "name") != kind for name, kind in ASSUMED.items()
        ):
            raise SystemExit(f"{path} must sample {NAMES}, and the rest under {ASSUMED}.")
        priors = {d.params[0]: d for d in distributions.read_distributions_from_config(cp)}
        bounds = {name: [float(end) for end in d.bounds[name]] for name, d in priors.items()}
        band = (cp.getfloat("model", f"{end}-frequency-cutoff") for end in ("low", "high"))
        self.integral = ExtrinsicIntegral(
            *read_data(cp, "data"), *band, bounds["tc"], bounds["distance"]
        )
        self.static = {
            name: value if name == "approximant" else float(value)
            for name, value in cp.items("static_params")
        }
        # PyCBC's densities take one point at a time, so they are tabulated.
        factors = []
        for name in NAMES:
            edges = np.linspace(*bounds[name], 2001)
            heights = [priors[name].pdf(**{name: x}) for x in (edges[1:] + edges[:-1]) / 2]
            factors.append(stats.rv_histogram((heights, edges), density=True))
        self.prior = Independent(factors)
        # Peaks are narrowest at low masses, where the prior has the fewest draws to find them.
        self.light = Independent(
            [
                stats.truncpareto(
                    1, bounds["mchirp"][1] / bounds["mchirp"][0], scale=bounds["mchirp"][0]
                ),
                *factors[1:],
            ]
        )

    def draw(self, mixture, rng, count, effort):
        """Those of ``count`` draws that the prior allows, and ln(likelihood * prior) at each."""
        counts = rng.multinomial(count, list(mixture.values()))
        with np.errstate(all="ignore"):  # The far tails of the kernels overflow.
            points = np.vstack([part.draw(rng, n) for part, n in zip(mixture, counts, strict=True)])
            points = points[self.prior.density(points) > 0]
        loglr = [
            self.integral.cheap(self.static | dict(zip(NAMES, row, strict=True)), rng, effort)
            for row in points.tolist()
        ]
        return points, loglr + np.log(self.prior.density(points))


def density(mixture, points):
    return sum(share * part.density(points) for part, share in mixture.items())


def fitted(points, log_target, log_prior, log_proposal, rng, count=600):
    """Kernels for the highest power of the likelihood that leaves enough effective draws.

    The power stays below 1, so that a minor peak gets more draws than its weight would give it.
    """

    def weights(power):
        return special.softmax(power * (log_target - log_prior) + log_prior - log_proposal)

    def surplus(power):
        return 1 / (weights(power) ** 2).sum() - count / 5

    power = 0.8 if surplus(0.8) > 0 else optimize.brentq(surplus, 1e-6, 0.8)
    # Priority sampling: distinct draws, with weights that stay unbiased.
    priority = weights(power) / rng.random(len(points))
    order = np.argsort(-priority)
    kept = order[:count]
    return Kernels(points[kept], np.maximum(weights(power)[kept], priority[order[count]]))


def adapted(problem, rng, scale):
    """The final proposal. Each round learns from all earlier draws, as one mixture."""
    mixture, count = {problem.prior: 0.5, problem.light: 0.5}, int(2000 * scale)
    points, log_target, so_far = np.empty((0, 4)), np.empty(0), {}
    for _ in range(8):
        new, logs = problem.draw(mixture, rng, count, effort=250)
        points, log_target = np.vstack([points, new]), np.append(log_target, logs)
        for part, share in mixture.items():
            so_far[part] = so_far.get(part, 0) + share * count
        log_prior, log_proposal = np.log([problem.prior.density(points), density(so_far, points)])
        kernels = fitted(points, log_target, log_prior, log_proposal, rng)
        previous, mixture, count = mixture, {kernels: 1.0}, int(650 * scale)
    return {kernels: 0.65, next(iter(previous)): 0.2, problem.prior: 0.1, problem.light: 0.05}


def evidence(path, seed=0, scale=1.0):
    """ln B with its error, and the chirp masses and normalised weights of the final draws."""
    problem, rng, count = Problem(path), np.random.default_rng(seed), int(4500 * scale)
    mixture = adapted(problem, rng, scale)
    points, log_target = problem.draw(mixture, rng, count, effort=600)
    logs = log_target - np.log(density(mixture, points))
    refused = np.full(count - len(points), -np.inf)
    return mean_of(np.append(logs, refused)), points[:, 0], special.softmax(logs)


def share_below(boundary, mchirp, weights):
    """The posterior's share, and its standard error."""
    below = mchirp < boundary
    share = weights @ below
    return share, np.linalg.norm(weights * (below - share))


def valleys(mchirp, weights):
    """Chirp masses that part peaks of 1% or more, with under half the lower peak's density."""
    x = np.log(mchirp)
    width = 0.12 * np.sqrt(np.cov(x, aweights=weights))
    grid = np.linspace(*np.quantile(x, [0.01, 0.99], weights=weights, method="inverted_cdf"), 300)
    height = np.exp(-0.5 * ((grid[:, None] - x) / width) ** 2) @ weights
    rim = np.minimum(np.maximum.accumulate(height), np.maximum.accumulate(height[::-1])[::-1])
    basins = np.split(np.arange(len(grid)), np.flatnonzero(height == rim))
    lowest = [basin[height[basin].argmin()] for basin in basins if len(basin)]
    return [np.exp(grid[k]) for k in lowest if height[k] < rim[k] / 2]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("configs", nargs="+", type=Path)
    parser.add_argument("--below", type=float, nargs="+", help="chirp masses; default: valleys")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the number of draws")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for path in options.configs:
        start = time.process_time()
        (value, error), mchirp, weights = evidence(path, options.seed, options.scale)
        levels = np.quantile(mchirp, [0.05, 0.5, 0.95], weights=weights, method="inverted_cdf")
        line = f"{path.parent.name}/{path.name}  ln B {value:.3f} +- {error:.3f}  mchirp "
        line += " ".join(f"{level:.2f}" for level in levels)
        for boundary in options.below or valleys(mchirp, weights):
            share, spread = share_below(boundary, mchirp, weights)
            line += f"  below {boundary:.2f}: {share:.3f} +- {spread:.3f}"
        print(f"{line}  ({time.process_time() - start:.0f} s)", flush=True)


if __name__ == "__main__":
    main()

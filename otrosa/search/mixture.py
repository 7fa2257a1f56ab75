"""Gaussian mixtures that differ from the standard normal law only where the rows prove it.

In many dimensions a full covariance is mostly noise, and noise in a proposal multiplies the
variance of the weights. Each component is therefore isotropic outside a few directions.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from .._arrays import Array

_MOST_COMPONENTS = 64  # each costs time at every row
_FEWEST_ROWS = 3.0  # per component
_SHARES = (0.80, 0.15, 0.05)  # as fitted, at least unit variance, broader: three_curves needs all
_CHUNK = 2_000_000  # terms at a time, which bounds the memory
_NEGLIGIBLE_LOG = -100  # denormal numbers are slow
_BROADENING = 2  # over the root of the dimension, which keeps the weights in check
_ROWS_PER_INPUT = 3  # to look for narrow directions, which wavy and counts need
_EIGENVALUE_SLACK = 0.7  # those bounds are only reached in large samples
_BULK_DEVIATIONS = 3  # before the other directions get their own variance: sphere needs it
_INPUTS_PER_DOUBT = 4  # each such number of inputs costs a row: all_of_10 needs the doubt
_LEAST_VARIANCE = 1e-6
_INFLATION = 1.1  # a proposal had better be too wide: all_of_10 gains a quarter
_LEAST_PART = 0.01  # rows below it are skipped, for speed
_LEAST_SHARE = 1e-4  # a lighter component would get no draw
_KEPT_VARIANCE = 0.4  # in a split, the rest parts the halves; corner and deep need splits
_RADIAL_VARIANCE = 0.1  # about that of failure points along their mean
_ADDED_SHARE = 0.25  # for components on unexplained rows, which ten_branches needs
_WARM_STEPS = 3  # of expectation-maximisation: a proposal needs no convergence
_MOST_ADDED = 16
_TRIAL_STEPS = 6
_LEAST_GAIN = 0.03  # in held-out log-likelihood, so about 3% of efficiency


@dataclass(frozen=True)
class Component:
    """Given variances along orthonormal directions, and the variance `bulk` elsewhere."""

    mean: Array
    directions: Array
    variances: Array
    bulk: float = 1.0

    @classmethod
    def unit(cls, mean: Array) -> Component:
        return cls(mean, np.zeros((len(mean), 0)), np.zeros(0))

    def log_ratio(self, products: Array, squares: Array) -> Array:
        """The log-density over the standard normal one.

        It takes the rows' products with the mean and each direction, and their squared norms.
        """
        along = products[1:] - (self.mean @ self.directions)[:, None]
        along *= along
        volume = np.log(self.variances / self.bulk).sum() + len(self.mean) * np.log(self.bulk)
        result = np.dot(0.5 / self.bulk - 0.5 / self.variances, along)
        result += products[0] / self.bulk - (self.mean @ self.mean / self.bulk + volume) / 2
        return result if self.bulk == 1 else result + squares * (0.5 - 0.5 / self.bulk)

    def transform(self, noise: Array) -> Array:
        stretch = (noise @ self.directions) * (np.sqrt(self.variances) - np.sqrt(self.bulk))
        return self.mean + np.sqrt(self.bulk) * noise + stretch @ self.directions.T

    def widened(self, factor: float) -> Component:
        variances = factor * np.maximum(self.variances, 1)
        return replace(self, variances=variances, bulk=factor * max(self.bulk, 1))


@dataclass(frozen=True)
class Mixture:
    components: Sequence[Component]
    shares: Array

    @classmethod
    def standard(cls, dimension: int) -> Mixture:
        return cls([Component.unit(np.zeros(dimension))], np.ones(1))

    def parts(self, u: Array) -> tuple[Array, Array]:
        """The log-density over the standard normal one, and each component's part in it."""
        squares = np.einsum("ij,ij->i", u, u)
        # One product for all components: the rows are then read from memory only once.
        axes = [a for part in self.components for a in (part.mean[None], part.directions.T)]
        products, start = np.concatenate(axes) @ u.T, 0
        terms = np.empty((len(self.shares), len(u)))
        for k, part in enumerate(self.components):
            end = start + 1 + len(part.variances)
            terms[k], start = part.log_ratio(products[start:end], squares), end
        terms += np.log(self.shares)[:, None]
        peak = terms.max(axis=0)
        terms -= peak
        np.exp(np.maximum(terms, _NEGLIGIBLE_LOG, out=terms), out=terms)
        total = terms.sum(axis=0)
        terms /= total
        return peak + np.log(total), terms

    def log_ratio(self, u: Array) -> Array:
        pieces = np.array_split(u, len(u) * len(self.shares) // _CHUNK + 1)
        return np.concatenate([self.parts(piece)[0] for piece in pieces])

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        u = rng.standard_normal((size, len(self.components[0].mean)))
        chosen = rng.choice(len(self.shares), size, p=self.shares)
        for k, component in enumerate(self.components):
            u[chosen == k] = component.transform(u[chosen == k])
        return u

    def with_units(self, means: Sequence[Array], share: float) -> Mixture:
        """With components of unit variance added, which take this share together."""
        shares = np.r_[(1 - share) * self.shares, [share / len(means) for _ in means]]
        return Mixture([*self.components, *map(Component.unit, means)], shares / shares.sum())

    def with_centred(self, variance: float, share: float) -> Mixture:
        """With a component added that is the same in all directions."""
        centred = replace(Component.unit(0 * self.components[0].mean), bulk=max(variance, 1))
        return Mixture([*self.components, centred], np.r_[(1 - share) * self.shares, share])

    def defended(self) -> Mixture:
        """With wider copies, which bound the weights and give the light modes more draws."""
        broad = 1 + min(1.0, _BROADENING / np.sqrt(len(self.components[0].mean)))
        flattened = np.sqrt(self.shares) / np.sqrt(self.shares).sum()
        copies = [part.widened(factor) for factor in (1.0, broad) for part in self.components]
        shares = np.outer(_SHARES, flattened)
        shares[0] = _SHARES[0] * self.shares
        return Mixture([*self.components, *copies], shares.ravel())


@dataclass(frozen=True)
class WeightedCloud:
    """Weighted rows; ``counts`` say how much independent information each one brings."""

    u: Array
    weights: Array
    counts: Array

    def size(self, weights: Array) -> float:
        return float(weights.sum() ** 2 / (np.square(weights) / self.counts).sum())

    def select(self, mask: Array) -> WeightedCloud:
        return WeightedCloud(
            self.u[mask], self.weights[mask] / self.weights[mask].sum(), self.counts[mask]
        )


def denoised(mean: Array, size: float) -> Array:
    """Keep the coordinates that stand out, and shrink the others together (James and Stein)."""
    small = np.square(mean) * size < 2 * np.log(len(mean))
    noise = max(small.sum() - 2, 0) / size
    return np.where(small, mean * max(1 - noise / max(mean[small] @ mean[small], 1e-300), 0), mean)


def _orthonormal(columns: Array) -> Array:
    """The factor Q of numpy's QR, whose overhead would be a fifth of a fit."""
    if not columns.size:
        return columns
    packed, scales = lapack.dgeqrf(columns)[:2]
    return lapack.dorgqr(packed[:, : len(scales)], scales)[0]


def _component(u: Array, weights: Array, size: float) -> Component:
    """From rows whose weights add up to 1, and are worth `size` independent ones."""
    dimension = u.shape[1]
    centre = weights @ u
    centred = (u - centre) * np.sqrt(weights)[:, None]
    mean = denoised(centre, size)
    basis = mean[:, None] if mean.any() else np.zeros((dimension, 0))
    bulk = 1.0
    if size > _ROWS_PER_INPUT * dimension:
        values, vectors = np.linalg.eigh(centred.T @ centred)
        # Marchenko and Pastur: the eigenvalues of pure noise stay within these bounds.
        reach = np.sqrt(dimension / size) + _EIGENVALUE_SLACK / np.sqrt(size)
        median = (values[dimension // 2] + values[(dimension - 1) // 2]) / 2
        outlying = np.abs(np.sqrt(np.abs(values) / median) - 1) > reach
        basis = np.concatenate([basis, vectors[:, outlying]], axis=1)
    basis = _orthonormal(basis)
    projected = centred @ basis
    within = projected.T @ projected
    others = dimension - basis.shape[1]
    if others:
        spread = (np.vdot(centred, centred) - within.trace()) / others
        if abs(spread - 1) > _BULK_DEVIATIONS * np.sqrt(2 / (others * size)) + 2 / size:
            bulk = (spread * size + 2) / (size + 1)
    variances, rotation = np.linalg.eigh(within)
    # The fewer the rows, the less sure a narrow direction is.
    doubt = min((1 + dimension / _INPUTS_PER_DOUBT) / size, 1.0)
    variances = (
        np.maximum(variances, 0) * (1 - doubt) + doubt * np.maximum(variances, 1) + _LEAST_VARIANCE
    )
    return Component(mean, basis @ rotation, _INFLATION * variances, bulk)


def improve(mixture: Mixture, cloud: WeightedCloud, iterations: int) -> Mixture:
    """Weighted expectation-maximisation; components without rows drop out."""
    for _ in range(iterations):
        parts = mixture.parts(cloud.u)[1]
        weights = parts * cloud.weights * (parts > _LEAST_PART)
        shares = weights.sum(axis=1)
        weights, shares = weights[shares > _LEAST_SHARE], shares[shares > _LEAST_SHARE]
        sizes = np.maximum(np.square(shares) / (np.square(weights) @ (1 / cloud.counts)), 1)
        components = []
        for row, share, size in zip(weights, shares, sizes.tolist()):
            own = (row > 0).nonzero()[0]
            components.append(_component(cloud.u.take(own, axis=0), row[own] / share, size))
        mixture = Mixture(components, shares / shares.sum())
    return mixture


def _split(mixture: Mixture) -> Mixture:
    """Each component cut in two across its longest direction."""
    halves = []
    for part in mixture.components:
        if len(part.variances) and part.variances[-1] >= part.bulk * (
            len(part.variances) < len(part.mean)
        ):
            direction, variance = part.directions[:, -1], part.variances[-1]
            part = replace(part, variances=np.r_[part.variances[:-1], _KEPT_VARIANCE * variance])
        else:
            direction, variance = (
                part.mean / max(np.linalg.norm(part.mean), _LEAST_VARIANCE),
                _RADIAL_VARIANCE,
            )
        shift = np.sqrt((1 - _KEPT_VARIANCE) * variance) * direction
        halves += [replace(part, mean=part.mean - shift), replace(part, mean=part.mean + shift)]
    return Mixture(halves, np.repeat(mixture.shares / 2, 2))


def _cover(mixture: Mixture, cloud: WeightedCloud, count: int) -> Mixture:
    """New components on the rows that the mixture explains worst."""
    explained = mixture.log_ratio(cloud.u)
    added = []
    for _ in range(count):
        worst = np.argmax(np.log(cloud.weights) - explained)
        added.append(denoised(cloud.u[worst], 1.0))
        explained = np.logaddexp(explained, cloud.u @ added[-1] - added[-1] @ added[-1] / 2)
        explained[worst] = np.inf
    return mixture.with_units(added, _ADDED_SHARE)


def fit_mixture(cloud: WeightedCloud, held_out: Array, start: Mixture | None) -> Mixture:
    """Add components for as long as the held-out rows gain by it."""
    best = start or Mixture.standard(cloud.u.shape[1])
    if held_out.any() and not held_out.all():
        training, test = cloud.select(~held_out), cloud.select(held_out)

        def score(mixture: Mixture) -> float:
            return float(test.weights @ mixture.defended().log_ratio(test.u))

        best = current = improve(best, training, _WARM_STEPS if start else 1)
        best_score, patience = score(best), 1 if start else 2
        limit = min(_MOST_COMPONENTS, training.size(training.weights) / _FEWEST_ROWS)
        while patience and len(current.shares) < limit:
            count = len(current.shares)
            starts = [_cover(current, training, min(count + 1, _MOST_ADDED))]
            starts += [_split(current)] if 2 * count <= limit else []
            candidates = [improve(candidate, training, _TRIAL_STEPS) for candidate in starts]
            scores = [score(candidate) for candidate in candidates]
            current = candidates[int(np.argmax(scores))]
            if max(scores) > best_score + _LEAST_GAIN:
                best, best_score = current, max(scores)
            else:
                patience -= 1
    return improve(best, cloud, 2)

"""The density from which importance sampling draws: a mixture of normals along the axes of standard space."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpu_reliability._util.arrays import Floats


def product(a: Floats, b: Floats) -> Floats:
    """a @ b. The rounding of BLAS can depend on its threads, so it is kept for where it saves much."""
    return a @ b if a.size * b.shape[1] > 2**22 else np.einsum("ij,jk->ik", a, b)


@dataclass(frozen=True)
class Mixture:
    """`centres` and `scales` are by component and axis. `shares` sum to 1."""

    shares: Floats
    centres: Floats
    scales: Floats

    @staticmethod
    def around(centres: Floats, masses: Floats) -> Mixture:
        """Unit normals. Each gets a fair share even if its mass was much underrated."""
        shares = 0.3 / len(masses) + 0.7 * (masses + 1e-300) / (masses + 1e-300).sum()
        return Mixture(shares, centres, np.ones_like(centres))

    @staticmethod
    def defensive(dimension: int, radius: float) -> Mixture:
        """Wide enough to reach `radius` in any direction, so that a region nobody foresaw is still hit."""
        scale = np.sqrt(1 + min(max(radius, 1), 40) ** 2 / dimension)
        return Mixture(np.ones(1), np.zeros((1, dimension)), np.full((1, dimension), scale))

    @staticmethod
    def blend(*parts: tuple[float, Mixture | None]) -> Mixture:
        present: Sequence[tuple[float, Mixture]] = [(share, part) for share, part in parts if part]
        shares = np.hstack([share * part.shares for share, part in present])
        centres, scales = (
            np.vstack([getattr(part, name) for _, part in present]) for name in ("centres", "scales")
        )
        return Mixture(shares / shares.sum(), centres, scales)

    @property
    def thresholds(self) -> Floats:
        """A standard normal past k of these picks component k."""
        from scipy.special import ndtri

        return ndtri(np.cumsum(self.shares)[:-1])

    def polynomials(self) -> tuple[Floats, Floats, Floats]:
        """Each component's log density over the standard normal's: its terms in 1, u and u**2."""
        linear = self.centres / self.scales**2
        fixed = np.log(self.shares) - (np.log(self.scales) + linear * self.centres / 2).sum(axis=1)
        return fixed, linear, (1 - self.scales**-2.0) / 2

    def log_ratios(self, u: Floats) -> Floats:
        fixed, linear, square = self.polynomials()
        ratios, stretched = fixed[:, None] + product(linear, u), square.any(axis=1)
        ratios[stretched] += product(square[stretched], u * u)
        return ratios

    def log_weights(self, u: Floats) -> Floats:
        ratios = self.log_ratios(u)
        largest = ratios.max(axis=0)
        return -largest - np.log(np.exp(ratios - largest).sum(axis=0))

    def drawn(self, normals: Floats) -> Floats:
        """The last row of the normals picks the component."""
        chosen = np.searchsorted(self.thresholds, normals[-1]) if len(self.shares) > 1 else [0]
        u = normals[:-1] * self.scales.T.take(chosen, axis=1)
        u += self.centres.T.take(chosen, axis=1)
        return u

"""A constant copula's correlations, from Kendall's tau."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mgarch_sim.dynamics.constant import ConstantRecursion
from mgarch_sim.dynamics.correlations import unit_diagonal
from mgarch_sim.dynamics.protocol import Targets
from mgarch_sim.dynamics.sample import Sample

# The matrix is repaired if its smallest eigenvalue is under this share of the sample correlation
# matrix's smallest, since it would then imply a spurious, nearly riskless portfolio.
_MIN_SHARE = 0.1


@dataclass(frozen=True)
class Kendall(ConstantRecursion):
    """R = sin(pi tau / 2) holds in every elliptical copula, so it needs neither nu nor margins."""

    def targets(self, sample: Sample) -> Targets:
        from scipy.stats import kendalltau

        floor = np.linalg.eigvalsh(super().targets(sample)["target"])[0]
        matrix = np.eye(sample.assets)
        for i, j in combinations(range(sample.assets), 2):
            tau = kendalltau(sample.z[:, i], sample.z[:, j], method="asymptotic").statistic
            matrix[i, j] = matrix[j, i] = np.sin(np.pi / 2 * tau)
        values, vectors = np.linalg.eigh(matrix)
        if repaired := values[0] < _MIN_SHARE * floor:
            root = vectors * np.sqrt(np.maximum(values, floor))
            matrix = unit_diagonal(root @ root.T)
        return {"target": matrix, "repaired": float(repaired)}

"""Where each parameter sits in the matrices, and the vech form that those matrices imply.

On packed symmetric matrices, held as rows, X -> A' X A is a product with one matrix of weights.
If A is diagonal, so is that matrix, and only its diagonal is kept.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mgarch_sim.common.arrays import Array, IntArray
from mgarch_sim.dynamics.packed import pack, positions, square_positions

A, B, G = range(3)


class BekkMatrices(NamedTuple):
    c: Array
    terms: Array
    """The coefficient matrices A, B and, in the asymmetric model, G, stacked."""

    def rescaled(self, factors: Array) -> "BekkMatrices":
        """The same model for returns multiplied by `factors`."""
        return BekkMatrices(self.c * factors[:, None], self.terms * (factors / factors[:, None]))

    def reordered(self, order: IntArray) -> "BekkMatrices":
        """The same model for the columns `order`, with signs normalized for identification."""
        # A QR factorization is numerically stable even if C C' is nearly singular.
        c = np.linalg.qr(self.c[order].T).R.T
        terms = self.terms[:, order][:, :, order]
        return BekkMatrices(
            c * np.copysign(1, np.diag(c)), terms * np.copysign(1, terms[:, :1, :1])
        )


class VechForm(NamedTuple):
    """On packed matrices, H <- constant + (e e') terms[A] + H terms[B] + (m m') terms[G]."""

    constant: Array
    terms: Array


@dataclass(frozen=True)
class ParameterLayout:
    """The parameter vector holds C by rows, then the free entries of A, B and G by rows."""

    structure: str
    asymmetric: bool
    assets: int

    @property
    def letters(self) -> str:
        return "ABG" if self.asymmetric else "AB"

    @property
    def is_full(self) -> bool:
        return self.structure == "full"

    @cached_property
    def lower(self) -> tuple[IntArray, ...]:
        return np.tril_indices(self.assets)

    @cached_property
    def c_diagonal(self) -> IntArray:
        """The indices of C's diagonal in the parameter vector."""
        return np.flatnonzero(np.equal(*self.lower))

    @cached_property
    def entries(self) -> tuple[IntArray, ...]:
        """The rows and columns of the free entries of a coefficient matrix."""
        size = 1 if self.structure == "scalar" else self.assets
        return np.nonzero(np.ones((size, size)) if self.is_full else np.eye(size))

    @cached_property
    def names(self) -> tuple[str, ...]:
        names = [f"C[{i},{j}]" for i, j in zip(*self.lower, strict=True)]
        if self.structure == "scalar":
            return (*names, *self.letters.lower())
        entries = list(zip(*self.entries, strict=True))
        return (*names, *(f"{letter}[{i},{j}]" for letter in self.letters for i, j in entries))

    @cached_property
    def indices(self) -> IntArray:
        """The indices in the parameter vector of A, B and G, a row for each."""
        return np.arange(len(self.lower[0]), len(self.names)).reshape(len(self.letters), -1)

    def vector(self, matrices: BekkMatrices) -> Array:
        rows, columns = self.entries
        return np.append(matrices.c[self.lower], matrices.terms[:, rows, columns])

    def matrices(self, vector: Array) -> BekkMatrices:
        c = np.zeros((self.assets, self.assets))
        c[self.lower] = vector[: len(self.lower[0])]
        if self.structure == "scalar":
            return BekkMatrices(c, vector[self.indices][:, None] * np.eye(self.assets))
        terms, (rows, columns) = np.zeros((len(self.letters), *c.shape)), self.entries
        terms[:, rows, columns] = vector[self.indices]
        return BekkMatrices(c, terms)

    def to_params(self, matrices: BekkMatrices) -> Array:
        """The vector as users see it: the scalar model's a, b and g are squares, like DCC's."""
        params = self.vector(matrices)
        if self.structure == "scalar":
            params[self.indices] **= 2
        return params

    def from_params(self, params: Array) -> BekkMatrices:
        c, terms = self.matrices(params)
        return BekkMatrices(c, np.sqrt(terms) if self.structure == "scalar" else terms)

    def weights(self, matrices: BekkMatrices) -> VechForm:
        (c, terms), (rows, columns) = matrices, positions(self.assets, self.assets)
        constant = pack(c @ c.T, self.assets)
        if not self.is_full:
            return VechForm(constant, terms[:, rows, rows] * terms[:, columns, columns])
        first, second = terms[:, rows], terms[:, columns]
        both = first[..., rows] * second[..., columns] + second[..., rows] * first[..., columns]
        both[:, : self.assets] /= 2
        return VechForm(constant, np.ascontiguousarray(both))

    def gradient(self, matrices: BekkMatrices, d_weights: VechForm) -> Array:
        """The chain rule, from a gradient in the vech form to one in the parameter vector."""
        where, twice = square_positions(self.assets), 1 + np.eye(self.assets)
        d_c = (d_weights.constant[where] * twice) @ matrices.c
        if self.is_full:
            spread = d_weights.terms[:, where][..., where] * twice
            d_terms = np.einsum("sijkl,sjl->sik", spread, matrices.terms)
        else:
            d_terms = np.einsum("sij,sjj->si", d_weights.terms[:, where] * twice, matrices.terms)
        if self.structure == "scalar":
            d_terms = d_terms.sum(axis=1)
        return np.append(d_c[self.lower], d_terms)


def apply_term(packed: Array, weights: Array) -> Array:
    """A' X A for each packed row X, given the vech form of A."""
    return packed @ weights if weights.ndim == 2 else packed * weights


def outer_products(rows: Array) -> Array:
    first, second = positions(rows.shape[1], rows.shape[1])
    return np.take(rows, first, axis=1) * np.take(rows, second, axis=1)

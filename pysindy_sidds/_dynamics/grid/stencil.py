"""Weights that interpolate or differentiate the polynomial through a window of nodes."""

import numpy as np
from scipy import sparse

from ..._arrays import Floats, Ints


def windows(centre: Ints, low: Ints, high: Ints, points: int) -> Ints:
    """Indices (points, rows) of a window about each `centre`, slid to lie within `low`..`high`."""
    first = np.clip(centre - (points - 1) // 2, low, high - points + 1)
    return first + np.arange(points)[:, None]


def difference_weights(nodes: Floats) -> Floats:
    """The highest divided difference on each column of `nodes`, up to a positive factor.

    These weights annihilate every polynomial that has fewer coefficients than there are
    nodes. They are also the barycentric weights of the nodes.
    """
    unit = (nodes - nodes[0]) / (nodes[-1] - nodes[0])
    product = np.ones_like(unit)
    for j, node in enumerate(unit):
        gap = unit - node
        gap[j] = 1.0
        product *= gap
    return 1.0 / product


def derivative_matrix(times: Floats, index: Ints) -> sparse.csr_array:
    """D, whose row i gives the slope at ``times[i]`` from the nodes ``index[:, i]``."""
    rows = np.arange(len(times))
    own = rows - index[0]
    nodes = times[index]
    barycentric = difference_weights(nodes)
    gap = times - nodes
    gap[own, rows] = np.inf
    weights = barycentric / (barycentric[own, rows] * gap)
    weights[own, rows] = -weights.sum(axis=0)
    return window_matrix(weights, index, len(times))


def interpolation_matrix(times: Floats, index: Ints, targets: Floats) -> sparse.csr_array:
    """P, whose row i gives the value at ``targets[i]`` from the nodes ``index[:, i]``."""
    nodes = times[index]
    gap = targets - nodes
    on_node = np.abs(gap) <= 1e-8 * (nodes[-1] - nodes[0])
    weights = on_node.astype(float)
    between = ~on_node.any(axis=0)
    terms = difference_weights(nodes[:, between]) / gap[:, between]
    weights[:, between] = terms / terms.sum(axis=0)
    matrix = window_matrix(weights, index, len(times))
    matrix.eliminate_zeros()
    return matrix.copy()  # The copy lets go of the room that the zeros took.


def window_matrix(weights: Floats, index: Ints, columns: int) -> sparse.csr_array:
    """The sparse matrix whose row i holds ``weights[:, i]`` in the columns ``index[:, i]``."""
    points, rows = weights.shape
    starts = np.arange(0, points * rows + 1, points, dtype=np.int32)
    indices = np.ascontiguousarray(index.T, dtype=np.int32).ravel()
    return sparse.csr_array((weights.T.ravel(), indices, starts), shape=(rows, columns))


def centres(matrix: sparse.csr_array, points: int) -> Ints:
    """The middle column of each row of a `window_matrix`."""
    return matrix.indices[points // 2 :: points]


def lower_band(matrix: sparse.sparray, width: int) -> Floats:
    """LAPACK's lower band storage: ``band[k, i]`` is ``matrix[i + k, i]``."""
    size = matrix.shape[0]
    band = np.zeros((width, size))
    for k in range(min(width, size)):
        band[k, : size - k] = matrix.diagonal(-k)
    return band


def band_width(matrix: sparse.sparray) -> int:
    """The number of rows that `lower_band` needs to hold a symmetric matrix."""
    entries = matrix.tocoo()
    return int(np.max(entries.row - entries.col, initial=0)) + 1

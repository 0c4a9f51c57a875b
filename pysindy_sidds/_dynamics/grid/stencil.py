"""Compute the weights that interpolate or differentiate the polynomial through a window of nodes.

They come from the barycentric form of that polynomial, which holds for any spacing. An `index` or
an array of `weights` is (points, rows): its column i describes the window of a matrix's row i.
"""

import numpy as np
from scipy import sparse

from ..._arrays import Floats, Ints

# A target this near a node, as a share of the window's length, takes that node's value. The
# barycentric formula would divide by the distance, and a row with one entry keeps P sparse.
ON_NODE = 1e-8


def find_windows(centre: Ints, low: Ints, high: Ints, points: int) -> Ints:
    """Return the indices, (points, rows), of a window of nodes about each `centre`.

    A window is slid as far as it must be to lie between `low` and `high`, both included.
    """
    first = np.clip(centre - (points - 1) // 2, low, high - points + 1)
    return first + np.arange(points)[:, None]


def difference_weights(nodes: Floats) -> Floats:
    """Return the weights of the highest divided difference on each column of `nodes`.

    They are right up to a positive factor. They annihilate every polynomial that has fewer
    coefficients than there are nodes, and are also the barycentric weights of the nodes.
    """
    on_unit_interval = (nodes - nodes[0]) / (nodes[-1] - nodes[0])
    product = np.ones_like(on_unit_interval)
    for j, node in enumerate(on_unit_interval):
        distance = on_unit_interval - node
        distance[j] = 1.0
        product *= distance
    return 1.0 / product


def build_derivative_matrix(times: Floats, index: Ints) -> sparse.csr_array:
    """Build D, whose row i gives the slope at ``times[i]`` from the nodes ``index[:, i]``."""
    rows = np.arange(len(times))
    own = rows - index[0]  # Where each row's own node lies in its window.
    nodes = times[index]
    barycentric = difference_weights(nodes)
    distance = times - nodes
    distance[own, rows] = np.inf
    weights = barycentric / (barycentric[own, rows] * distance)
    # The weight of the own node follows from the others, since a constant has no slope.
    weights[own, rows] = -weights.sum(axis=0)
    return window_matrix(weights, index, len(times))


def build_interpolation_matrix(times: Floats, index: Ints, targets: Floats) -> sparse.csr_array:
    """Build P, whose row i gives the value at ``targets[i]`` from the nodes ``index[:, i]``."""
    nodes = times[index]
    distance = targets - nodes
    on_node = np.abs(distance) <= ON_NODE * (nodes[-1] - nodes[0])
    weights = on_node.astype(float)
    between = ~on_node.any(axis=0)
    terms = difference_weights(nodes[:, between]) / distance[:, between]
    weights[:, between] = terms / terms.sum(axis=0)
    matrix = window_matrix(weights, index, len(times))
    matrix.eliminate_zeros()
    return matrix.copy()  # The copy lets go of the room that the zeros took.


def window_matrix(weights: Floats, index: Ints, columns: int) -> sparse.csr_array:
    """Build the sparse matrix whose row i has ``weights[:, i]`` in the columns ``index[:, i]``."""
    points, rows = weights.shape
    starts = np.arange(0, points * rows + 1, points, dtype=np.int32)
    indices = np.ascontiguousarray(index.T, dtype=np.int32).ravel()
    return sparse.csr_array((weights.T.ravel(), indices, starts), shape=(rows, columns))


def get_middle_columns(matrix: sparse.csr_array, points: int) -> Ints:
    """Return the middle column of each row, for a `matrix` that `window_matrix` built."""
    return matrix.indices[points // 2 :: points]


def lower_band(matrix: sparse.sparray, width: int) -> Floats:
    """Copy a matrix into LAPACK's lower band storage: ``band[k, i]`` is ``matrix[i + k, i]``."""
    size = matrix.shape[0]
    band = np.zeros((width, size))
    for k in range(min(width, size)):
        band[k, : size - k] = matrix.diagonal(-k)
    return band


def band_width(matrix: sparse.sparray) -> int:
    """Count the rows that `lower_band` needs to hold a symmetric matrix."""
    entries = matrix.tocoo()
    return int(np.max(entries.row - entries.col, initial=0)) + 1

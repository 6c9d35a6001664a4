"""Distances along a mesh between every two of its *sites*, which are some or all of its vertices.

To save memory they are kept in 16 bits, as whole numbers of *ticks*.
"""

from collections.abc import Callable

import numpy as np
import potpourri3d
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from bidsapp.methods.arrays import FloatArray, IntArray
from bidsapp.methods.folds import TooLittleData

MAX_16_BITS = np.iinfo(np.uint16).max
# A path along edges zigzags, and is up to 15 % too long. So it takes *strides*, straight to any
# vertex within a few edges. A longer stride has more directions, but cuts into folds.
_EDGES_PER_STRIDE = (2, 3)
_STRIDE_MILLIMETRES = 3.0
# Likewise a hop may go to any site within so many neighbours.
_NEIGHBOURS_PER_HOP = 3
# Hops are sought this much further than the longest of them would be in a straight line.
_DETOUR = 1.2
_SITES_PER_BLOCK = 64


def heat_distances(points: FloatArray, faces: IntArray, sites: IntArray) -> tuple[IntArray, float]:
    """Return the distances by the heat method, whose time grows with sites × vertices.

    Parameters
    ----------
    points : (n_vertices, 3) array
        In mm. Every vertex is in a face.
    faces : (n_faces, 3) array of vertices
    sites : (n_sites,) array of vertices

    Returns
    -------
    ticks : (n_sites, n_sites) array
    tick : float
        The millimetres in one tick.
    """
    solver = potpourri3d.MeshHeatMethodDistanceSolver(points, faces)
    return _in_ticks(lambda site: solver.compute_distance(sites[site])[sites], len(sites))


def hop_distances(
    points: FloatArray, edges: IntArray, sites: IntArray, site_edges: IntArray
) -> tuple[IntArray, float]:
    """Return the distances between the sites of a fine mesh, as the shortest chains of hops.

    A *hop* joins two near sites, and is measured on the fine mesh, so that every fold counts. Long
    paths are then found among the sites alone, in a time that does not depend on the vertices.

    Parameters
    ----------
    points : (n_vertices, 3) array
        In mm.
    edges : (n_edges, 2) array of vertices
        Those that a path may take.
    sites : (n_sites,) array of vertices
        It is quickest if near sites are near in this array.
    site_edges : (n_pairs, 2) array
        The sites that are neighbours, as indices into ``sites``.

    Returns
    -------
    ticks : (n_sites, n_sites) array
    tick : float
        The millimetres in one tick.

    Examples
    --------
    Five vertices in a row, 1 mm apart, of which every other is a site:

    >>> points = np.outer(range(5), [1.0, 0, 0])
    >>> edges = np.array([[0, 1], [1, 2], [2, 3], [3, 4]])
    >>> ticks, tick = hop_distances(points, edges, np.array([0, 2, 4]), edges[:2])
    >>> np.round(ticks[0] * tick, 2)
    array([0., 2., 4.])
    """
    usual_edge = np.median(np.linalg.norm(points[edges[:, 0]] - points[edges[:, 1]], axis=1))
    n_edges = np.clip(_STRIDE_MILLIMETRES / max(usual_edge, 1e-9), *_EDGES_PER_STRIDE)
    strides = _within_steps(edges, len(points), int(n_edges)).tocoo()
    # A stride of length 0 would count as absent.
    strides.data = np.linalg.norm(points[strides.row] - points[strides.col], axis=1) + 1e-9
    hops = _within_steps(site_edges, len(sites), _NEIGHBOURS_PER_HOP)
    hops.data = _hop_lengths(points, strides.tocsr(), sites, hops)
    return _in_ticks(lambda site: dijkstra(hops, indices=site), len(sites))


def graph_of(edges: IntArray, n_nodes: int, weights: FloatArray | None = None) -> sparse.csr_array:
    """Return the symmetric matrix of a graph.

    Parameters
    ----------
    edges : (n_edges, 2) array of nodes
    n_nodes : int
    weights : (n_edges,) array, optional
        By default all are 1.

    Returns
    -------
    (n_nodes, n_nodes) sparse array
    """
    weights = np.ones(len(edges)) if weights is None else weights
    one_way = sparse.csr_array((weights, tuple(edges.T.astype(np.int32))), (n_nodes, n_nodes))
    return (one_way + one_way.T).tocsr()


def _within_steps(edges: IntArray, n_nodes: int, n_steps: int) -> sparse.csr_array:
    """Return a matrix with an entry for every two nodes that are at most so many edges apart."""
    one_step = (graph_of(edges, n_nodes) + sparse.eye_array(n_nodes)).tocsr()
    reached = one_step
    for _ in range(n_steps - 1):
        reached = reached @ one_step
    return reached


def _hop_lengths(
    points: FloatArray, strides: sparse.csr_array, sites: IntArray, hops: sparse.csr_array
) -> FloatArray:
    """Return the length of the shortest chain of strides for each entry of ``hops``, in order.

    It is infinite where that is a long way round, which shorter hops then cover.
    """
    lengths = []
    for first in range(0, len(sites), _SITES_PER_BLOCK):
        block = slice(first, first + _SITES_PER_BLOCK)
        block_hops = hops[block].tocoo()
        starts, ends = sites[block], sites[block_hops.col]
        straight = np.linalg.norm(points[starts[block_hops.row]] - points[ends], axis=1)
        reach = _DETOUR * straight.max()
        # Each search fills an array of all vertices, so it is given only those round the block.
        to_block = dijkstra(strides, indices=starts, min_only=True, limit=reach)
        nearby = np.union1d(np.flatnonzero(np.isfinite(to_block)), ends)
        near_strides = strides[nearby][:, nearby]
        distances = dijkstra(near_strides, indices=np.searchsorted(nearby, starts), limit=reach)
        lengths.append(distances[block_hops.row, np.searchsorted(nearby, ends)])
    return np.concatenate(lengths)


def _in_ticks(from_site: Callable[[int], FloatArray], n_sites: int) -> tuple[IntArray, float]:
    """Return all distances and the tick, given a function for the millimetres from one site."""
    # No two sites are further apart than twice the furthest from any one; the rest is a margin.
    tick = float(2.2 * from_site(0).max() / MAX_16_BITS)
    if not np.isfinite(tick) or tick <= 0:
        raise TooLittleData("distances cannot be measured on the mesh, whose triangles are flat")
    # The way there and the way back can differ a little, so each gives half of the distance.
    halves = np.empty((n_sites, n_sites), dtype=np.uint16)
    for site, row in enumerate(halves):
        row[:] = np.rint(from_site(site) / (2 * tick)).clip(1, MAX_16_BITS // 2)
    np.fill_diagonal(halves, 0)
    return halves + halves.T, tick

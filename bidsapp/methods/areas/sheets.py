"""A hemisphere as the model sees it: sites, and the geodesic distance between every two."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import KDTree

from bidsapp.methods.arrays import BoolArray, FloatArray, IntArray
from bidsapp.methods.clusters import mesh_edges
from bidsapp.methods.folds import TooLittleData

from .geodesics import MAX_16_BITS, graph_of, heat_distances, hop_distances

# Areas are drawn for so many neighbouring sites at a time.
_SITES_PER_BLOCK = 256
# Islands that the medial wall cuts off may be dropped if they hold no more than this share.
_STRAY_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class Sheet:
    """A hemisphere's sites, with their distances. ``make_sheet`` makes one.

    The sites are the cortex's vertices, or on a fine mesh an even sample of them. To save memory,
    distances are kept in 16 bits, as whole numbers of *ticks*.

    Attributes
    ----------
    cortex : (n_vertices,) bool array
        The vertices that get an area.
    sites : (n_sites,) array
        Each site's vertex, so ordered that near sites are near in memory.
    site_of : (n_vertices,) array
        Each vertex's nearest site.
    edges : (n_edges, 2) array
        The pairs of sites that touch.
    ticks : (n_sites, n_sites) array
        The distances.
    tick : float
        The millimetres in one tick.
    nearest : (n_sites, window) array
        Each site's *window*: its nearest sites, from itself outward.
    reach : (2, n_sites, n_blocks) array
        The least and the most ticks from each site to each block of consecutive sites.
    """

    cortex: BoolArray
    sites: IntArray
    site_of: IntArray
    edges: IntArray
    ticks: IntArray
    tick: float
    nearest: IntArray
    reach: IntArray

    def __len__(self) -> int:
        return len(self.sites)

    def between(self, a: IntArray, b: IntArray) -> FloatArray:
        """Return the millimetres between pairs of sites.

        Parameters
        ----------
        a, b : arrays of sites
            They are broadcast against each other.

        Returns
        -------
        array of the broadcast shape
        """
        return self.ticks.take(a * len(self) + b) * np.float32(self.tick)

    def from_sites(self, sites: IntArray) -> FloatArray:
        """Return the millimetres from these sites to all.

        Parameters
        ----------
        sites : (n,) array

        Returns
        -------
        (n, n_sites) array
        """
        return self.ticks[sites] * np.float32(self.tick)

    def tile(self, centroids: IntArray) -> IntArray:
        """Return each site's area, which is that of its nearest centroid.

        Parameters
        ----------
        centroids : (n_chains, n_areas) array of sites
            Several sets of centroids, each of which tiles the whole sheet.

        Returns
        -------
        (n_chains, n_sites) array
            A tie goes to the area with the lower number.
        """
        # A block of sites is compared only with the centroids that can be nearest to one of them.
        least, most = self.reach[:, centroids]
        can_be_nearest = (least <= most.min(axis=1, keepdims=True)).any(axis=0)
        labels = np.empty((len(centroids), len(self)), dtype=np.intp)
        for i, is_contender in enumerate(can_be_nearest.T):
            areas = np.flatnonzero(is_contender)
            block = slice(i * _SITES_PER_BLOCK, (i + 1) * _SITES_PER_BLOCK)
            # With the area in the low bits, a minimum does the work of the much slower argmin.
            keys = self.ticks[centroids[:, areas].T, block].astype(np.uint32)
            keys <<= 16
            keys |= areas.astype(np.uint32)[:, None, None]
            labels[:, block] = keys.min(axis=0) & MAX_16_BITS
        return labels

    def to_sites(self, values: FloatArray) -> FloatArray:
        """Return each site's mean of the values at its vertices.

        Parameters
        ----------
        values : (n_vertices, n) array
            A vertex with a NaN, or outside the cortex, does not count.

        Returns
        -------
        (n_sites, n) array
            NaN at a site without data.
        """
        usable = np.flatnonzero(self.cortex & np.isfinite(values).all(axis=1))
        return label_means(values[usable], self.site_of[usable], len(self))

    def to_vertices(self, labels: IntArray) -> IntArray:
        """Return each vertex's area, which is that of its nearest site.

        Parameters
        ----------
        labels : (n_sites,) array

        Returns
        -------
        (n_vertices,) array
            -1 outside the cortex.
        """
        return np.where(self.cortex, labels[self.site_of], -1)

    def spread(self, n: int, first: int = 0) -> IntArray:
        """Return sites that are spread evenly, each as far as can be from those before it.

        Parameters
        ----------
        n : int
            How many.
        first : int
            The site to start from.

        Returns
        -------
        (n,) array
        """
        chosen = [first]
        ticks_to_chosen = self.ticks[first]
        while len(chosen) < n:
            chosen.append(int(ticks_to_chosen.argmax()))
            ticks_to_chosen = np.minimum(ticks_to_chosen, self.ticks[chosen[-1]])
        return np.array(chosen)


def label_means(values: FloatArray, labels: IntArray, n_labels: int) -> FloatArray:
    """Return the mean of the rows that have each label.

    Parameters
    ----------
    values : (n_rows, n) array
        A row with a NaN does not count.
    labels : (n_rows,) array
        From 0, or negative for a row that has none.
    n_labels : int

    Returns
    -------
    (n_labels, n) array
        NaN for a label without rows.
    """
    rows = np.flatnonzero((labels >= 0) & np.isfinite(values).all(axis=1))
    members = sparse.csr_array((np.ones(len(rows)), (labels[rows], rows)), (n_labels, len(values)))
    with np.errstate(invalid="ignore"):
        return members @ values / members.sum(axis=1)[:, None]


def make_sheet(
    points: FloatArray, faces: IntArray, cortex: BoolArray, *, max_sites: int, window: int
) -> Sheet:
    """Return a mesh's sheet. No path crosses the medial wall.

    Parameters
    ----------
    points : (n_vertices, 3) array
        In mm.
    faces : (n_faces, 3) array of vertices
    cortex : (n_vertices,) bool array
        The largest gap in it is the medial wall. Paths cross the other gaps.
    max_sites : int
        A cortex with more vertices is thinned to at most this many.
    window : int
        How many of each site's nearest sites to list.

    Returns
    -------
    Sheet

    Examples
    --------
    A flat patch of 8 by 8 vertices, which lie 1 mm apart:

    >>> from scipy.spatial import Delaunay
    >>> grid = np.indices((8, 8)).reshape(2, -1).T
    >>> points, faces = np.pad(grid, ((0, 0), (0, 1))), Delaunay(grid).simplices
    >>> sheet = make_sheet(points, faces, np.ones(64, bool), max_sites=64, window=12)
    >>> round(float(sheet.between(sheet.site_of[18], sheet.site_of[21])))
    3
    """
    points = np.asarray(points, dtype=float)
    faces = np.asarray(faces, dtype=np.intp)
    all_vertices = np.arange(len(points))
    edges = np.unique(np.sort(mesh_edges(faces, all_vertices), axis=1), axis=0)
    edge_lengths = np.linalg.norm(points[edges[:, 0]] - points[edges[:, 1]], axis=1)
    # An edge of length 0 would count as absent.
    mesh_graph = graph_of(edges, len(points), edge_lengths + 1e-9)

    open_faces = _open_faces(faces, edges, cortex)
    open_edges = mesh_edges(open_faces, all_vertices)
    open_vertices = np.unique(open_faces)
    cortex = cortex & np.isin(all_vertices, open_vertices)

    sites = np.flatnonzero(cortex)
    while len(sites) > max_sites:
        site_edges = touching(_nearest_site(mesh_graph, sites), open_edges)
        sites = sites[_independent(graph_of(site_edges, len(sites)))]
    sites = sites[KDTree(points[sites]).indices]  # A tree's order keeps near sites together.

    site_of = _nearest_site(mesh_graph, sites)
    site_edges = touching(site_of, open_edges)
    if len(sites) == cortex.sum():
        ticks, tick = heat_distances(
            points[open_vertices],
            np.searchsorted(open_vertices, open_faces),
            np.searchsorted(open_vertices, sites),
        )
    else:  # The heat method would solve for the whole fine mesh, once for each site.
        ticks, tick = hop_distances(points, open_edges, sites, site_edges)
    return Sheet(
        cortex=cortex,
        sites=sites,
        site_of=site_of,
        edges=site_edges,
        ticks=ticks,
        tick=tick,
        nearest=_windows(ticks, min(window, len(sites))),
        reach=_reach(ticks),
    )


def touching(labels: IntArray, edges: IntArray) -> IntArray:
    """Return the pairs of different labels that some edge joins.

    Parameters
    ----------
    labels : (n_nodes,) array
    edges : (n_edges, 2) array of nodes

    Returns
    -------
    (n_pairs, 2) array
        Each pair once, with the lower label first.
    """
    pairs = np.sort(labels[edges], axis=1)
    return np.unique(pairs[pairs[:, 0] != pairs[:, 1]], axis=0)


def largest_piece(members: BoolArray, edges: IntArray) -> BoolArray:
    """Return the largest connected part of a set of vertices.

    Parameters
    ----------
    members : (n_vertices,) bool array
    edges : (n_edges, 2) array of vertices

    Returns
    -------
    (n_vertices,) bool array
    """
    inner_edges = edges[members[edges].all(axis=1)]
    _, piece_of = connected_components(graph_of(inner_edges, len(members)), directed=False)
    return members & (piece_of == np.bincount(piece_of, members).argmax())


def _open_faces(faces: IntArray, edges: IntArray, cortex: BoolArray) -> IntArray:
    """Return the faces that paths may cross: all of them if the wall would split the cortex."""
    everything = np.ones(len(cortex), dtype=bool)
    medial_wall = largest_piece(~cortex, edges)
    for passable in (~medial_wall, everything):
        passable_faces = faces[passable[faces].all(axis=1)]
        if not len(passable_faces):
            continue
        piece = largest_piece(everything, mesh_edges(passable_faces, np.arange(len(cortex))))
        n_cut_off = (cortex & ~piece).sum()
        if n_cut_off <= _STRAY_SHARE * cortex.sum():
            return passable_faces[piece[passable_faces].all(axis=1)]
    raise TooLittleData("the mesh is in several pieces, and the model takes one hemisphere")


def _nearest_site(mesh_graph: sparse.csr_array, sites: IntArray) -> IntArray:
    """Return each vertex's nearest site along the mesh's edges, as an index into ``sites``."""
    _, _, nearest_vertex = dijkstra(
        mesh_graph, indices=sites, min_only=True, return_predecessors=True
    )
    site_at_vertex = np.zeros(mesh_graph.shape[0], dtype=np.intp)
    site_at_vertex[sites] = np.arange(len(sites))
    return site_at_vertex[nearest_vertex.clip(min=0)]  # It is negative where no path leads.


def _independent(graph: sparse.csr_array) -> BoolArray:
    """Return nodes of which no two touch, and which every other node touches."""
    kept = np.ones(graph.shape[0], dtype=bool)
    for node in range(len(kept)):
        if kept[node]:
            neighbours = graph.indices[graph.indptr[node] : graph.indptr[node + 1]]
            kept[neighbours] = False
    return kept


def _windows(ticks: IntArray, window: int) -> IntArray:
    """Return ``Sheet.nearest``. Sites at the same distance come in the order of their numbers."""
    nearest = np.empty((len(ticks), window), dtype=np.intp)
    for site, distances in enumerate(ticks):
        near = np.argpartition(distances, window - 1)[:window]
        nearest[site] = near[np.lexsort((near, distances[near]))]
    return nearest


def _reach(ticks: IntArray) -> IntArray:
    """Return ``Sheet.reach``."""
    block_starts = np.arange(0, len(ticks), _SITES_PER_BLOCK)
    least = np.minimum.reduceat(ticks, block_starts, axis=1)
    most = np.maximum.reduceat(ticks, block_starts, axis=1)
    return np.stack([least, most])

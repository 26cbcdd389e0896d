"""Each kernel against a library's answer."""

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage, sparse
from scipy.linalg import solveh_banded
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal

from segapp._segment.image import edges
from segapp._segment.image import resample as grids
from segapp._segment.image.region_graph import RegionGraph, solve_banded
from segapp._segment.image.superpixels import Regions
from segapp._segment.solve.postprocess import keep_touched
from segapp._segment.terms.gmm import Mixture


def noise(*shape, seed=0):
    return np.random.default_rng(seed).random(shape, np.float32)


@pytest.fixture(scope="module")
def regions():
    return Regions.of(100 * grids.blurred(noise(3, 130, 170), 1))


def adjacency(regions, values):
    return sparse.coo_array((values, tuple(regions.pairs)), (regions.count,) * 2).tocsr()


def test_regions_know_their_neighbours_and_their_sizes(regions):
    index = regions.index
    assert (np.bincount(index.ravel()) == regions.sizes).all() and regions.sizes.all()
    ends = np.sort(
        [np.r_[index[:-1].flat, index[:, :-1].flat], np.r_[index[1:].flat, index[:, 1:].flat]], 0
    )
    assert {*zip(*ends[:, ends[0] != ends[1]], strict=True)} == {*zip(*regions.pairs, strict=True)}


def test_shortest_paths_and_nearest_sources(regions):
    sources = noise(2, regions.count) < 0.01
    graph = RegionGraph(regions, [0] * 7)
    found = graph.geodesic(sources, regions.contrasts)
    nearest = graph.nearest(sources, regions.colours)
    for k, row in enumerate(sources):
        links = adjacency(regions, regions.contrasts)
        wanted = dijkstra(links, False, np.flatnonzero(row), min_only=True)
        assert found[k] == pytest.approx(wanted, rel=1e-4)
        wanted = cdist(regions.colours.T, regions.colours.T[row]).min(axis=1)
        assert nearest[k] == pytest.approx(wanted, abs=1e-3)


def test_the_random_walk_solves_the_graphs_laplacian(regions):
    sources = np.zeros((2, regions.count), bool)
    sources[0, 5] = sources[1, [300, -9]] = True
    # With these weights every pair is as easy to cross, by length, as any other.
    found = RegionGraph(regions, [0] * 6 + [-2]).random_walk(sources)
    links = np.zeros((regions.count,) * 2)
    links[*regions.pairs] = links[*regions.pairs[::-1]] = regions.lengths / 12
    system = np.diag(links.sum(axis=1) + 10 * sources.any(axis=0)) - links
    assert found == pytest.approx(np.linalg.solve(system, 10 * sources.T).T, abs=0.01)


def test_denoising_a_step_moves_each_side_by_weight_over_size():
    graph = RegionGraph(Regions.of(noise(1, 1, 4)), [0] * 7)
    found = graph.denoised(np.float32([[0, 0, 5, 5]]), np.ones(3))
    assert found[0] == pytest.approx([0.5, 0.5, 4.5, 4.5], abs=1e-3)


def test_geodesic_sweeps_reach_dijkstras_answer():
    lengths, index = noise(4, 9, 11) + 0.1, np.arange(99).reshape(9, 11)
    links = np.zeros((99, 99))
    for direction, (down, across) in enumerate(edges.STEPS[2]):
        for y, x in np.ndindex(9 - down, 11):
            if 0 <= x + across < 11:
                links[index[y, x], index[y + down, x + across]] = lengths[direction, y, x]
    found = edges.geodesic(lengths, index == 40, rounds=8)
    assert found.ravel() == pytest.approx(dijkstra(links, False, 40), rel=1e-5)


@pytest.mark.parametrize(("shape", "method"), [((10, 8), "BOX"), ((71, 93), "BILINEAR")])
def test_resizing_and_blurring(shape, method):
    planes = noise(1, 30, 40)
    wanted = np.array(Image.fromarray(planes[0]).resize(shape[::-1], Image.Resampling[method]))
    assert grids.resized(planes, shape)[0] == pytest.approx(wanted, abs=1e-5)
    rect = grids.Rect(2, 3, 7, 9)
    assert grids.resized(planes, shape, rect)[0] == pytest.approx(wanted[rect.slices], abs=1e-5)
    wanted = ndimage.uniform_filter(planes[0], 5, mode="nearest")
    assert grids.blurred(planes, 2, passes=1)[0] == pytest.approx(wanted, abs=1e-5)


@pytest.mark.parametrize("depth", [1, 3, 5])
def test_a_mixtures_cost_is_that_of_its_likeliest_gaussian(depth):
    samples = 3 * noise(depth, 1200) + np.repeat([0, 40], 600).astype(np.float32)
    halves = [
        multivariate_normal(half.mean(1), np.cov(half, bias=True) + np.eye(depth)).logpdf(samples.T)
        for half in np.split(samples, 2, axis=1)
    ]
    wanted = np.log(2) - np.max(halves, axis=0) - depth / 2 * np.log(2 * np.pi)
    assert Mixture.fit(samples, 2, 1.0).cost(samples) == pytest.approx(wanted, abs=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_only_touched_regions_remain(seed):
    labels = (noise(40, 50, seed=seed) < 0.38).astype(np.uint8)
    anchors = noise(40, 50, seed=seed + 9) < 0.01
    pieces, _ = ndimage.label(labels, np.ones((3, 3)))
    assert keep_touched(labels, anchors, None, True)
    assert (labels == (np.isin(pieces, pieces[anchors]) & (pieces > 0))).all()


@pytest.mark.parametrize(("count", "width"), [(1, 1), (5, 5), (200, 17)])
def test_a_banded_system_is_solved_as_scipy_solves_it(count, width):
    bands, sides = -noise(count, width).astype(float), noise(3, count, seed=1).astype(float)
    bands[:, 0] = 2 * width
    wanted = solveh_banded(bands.T, sides.T, lower=True).T
    solve_banded(bands, sides)
    assert np.allclose(sides, wanted, 1e-12)

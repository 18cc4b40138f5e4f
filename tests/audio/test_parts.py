"""The streaming and numerical parts, against plain references."""

import itertools

import numpy as np
import pytest
from scipy import integrate, signal

from benchmarks.audio import matches, score
from jaxseg.audio import Segment
from jaxseg.audio._cutting import cut
from jaxseg.audio._discriminant import Discriminant
from jaxseg.audio._folds import splits
from jaxseg.audio._methods.ar import weighted_spectra
from jaxseg.audio._methods.mfcc import FrameVotes
from jaxseg.audio._smoothing import best_path, majority
from jaxseg.audio._streams import frames, stretches
from tests.audio.test_sounds import sound


def in_blocks(values, size):
    return [values[start : start + size] for start in range(0, len(values), size)]


@pytest.mark.parametrize("block", [1, 7, 64, 1000])
@pytest.mark.parametrize("length", [1, 5, 40, 333])
def test_frames_do_not_depend_on_blocks(length, block):
    samples = np.random.default_rng(0).standard_normal(length)
    padded = np.pad(samples, (5, 10), "reflect")
    expected = [padded[start : start + 16] for start in range(0, length, 5)]
    found = np.concatenate(list(frames(in_blocks(samples, block), 16, 5)))
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("block", [3, 170, 5000])
def test_only_long_gaps_are_silence(block):
    lengths = [600, 300, 490, 300, 500, 100, 205]
    samples = np.repeat([0, 1, 0, 1, 0, 1, 0], lengths) * (-1.0) ** np.arange(sum(lengths))
    parts = stretches(in_blocks(samples, block), 1000, 1e-6)
    found = [(silent, sum(map(len, blocks))) for silent, blocks in parts]
    assert found == [(True, 600), (False, 1090), (True, 500), (False, 305)]


@pytest.mark.parametrize("seed", range(10))
def test_windows_neither_add_breaks_nor_lose_them(seed):
    def search(rows):
        stops = [*(np.flatnonzero(np.diff(rows)) + 1), len(rows)]
        assert len(rows) <= 64
        return [(stop, rows[stop - 1]) for stop in stops]

    lengths = np.random.default_rng(seed).choice([1, 8, 31, 32, 56, 57, 64, 200], 30)
    rows = np.arange(30).repeat(lengths)
    pieces = list(cut(in_blocks(rows, 50), search, 64))
    stops = np.cumsum([len(piece.rows) for piece in pieces])
    np.testing.assert_array_equal(stops[[not p.continues for p in pieces]], lengths.cumsum())
    assert all((piece.rows == piece.fit).all() for piece in pieces)


@pytest.mark.parametrize("cost", [0, 0.3, 1, 10])
def test_the_best_path_is_the_best_of_all(cost):
    paths = np.array(list(itertools.product(range(3), repeat=6)))
    for evidence in np.random.default_rng(0).standard_normal((20, 6, 3)):
        totals = evidence[range(6), paths].sum(axis=1) - cost * (np.diff(paths) != 0).sum(axis=1)
        assert list(best_path(evidence, cost)) == paths[totals.argmax()].tolist()


def test_the_best_path_is_given_before_the_stream_ends():
    endless = itertools.cycle([np.array([5.0, 0.0]), np.array([0.0, 5.0])])
    assert list(itertools.islice(best_path(endless, 1), 4)) == [0, 1, 0, 1]


@pytest.mark.parametrize("reach", [0, 3, 100])
def test_majority(reach):
    votes = np.random.default_rng(0).integers(3, size=60)
    winners = [np.bincount(votes[max(0, i - reach) : i + reach + 1]).argmax() for i in range(60)]
    expected = list(zip(winners, votes == winners, strict=True))
    assert list(majority(in_blocks(votes, 7), 3, reach)) == expected


def test_the_distance_between_spectra_is_their_integrated_squared_difference():
    def density(frequency, sigma, *coefficients):
        response = signal.freqz(sigma, [1, *np.negative(coefficients)], [frequency], fs=1)[1]
        return abs(response[0]) ** 2

    one, other = (1.0, 0.5, -0.3), (0.7, -0.6, 0.0)
    expected = integrate.quad(lambda f: (density(f, *one) - density(f, *other)) ** 2, 0, 0.5)[0]
    spectra = weighted_spectra(np.array([one, other]))
    assert (np.diff(spectra, axis=0) ** 2).sum() == pytest.approx(expected, rel=1e-6)


def test_class_distances_are_mahalanobis_distances():
    rng = np.random.default_rng(0)
    groups = rng.standard_normal((3, 50, 4)) @ rng.standard_normal((4, 4)) + rng.random((3, 1, 4))
    precision = np.linalg.inv(np.mean([np.cov(group.T, bias=True) for group in groups], axis=0))
    gaps = groups.mean(axis=1)[:, None] - groups.mean(axis=1)
    expected = np.einsum("abi,ij,abj->ab", gaps, precision, gaps)
    fitted = Discriminant.fit(groups.reshape(-1, 4), np.arange(3).repeat(50), 0.0, 1e-9)
    np.testing.assert_allclose(fitted.class_distances(), expected, rtol=1e-6)
    np.testing.assert_allclose(fitted.distances(groups.mean(axis=1)), expected, atol=1e-6)


def test_mfccs_are_13_for_each_256_samples_with_80_shared():
    samples = sound("hiss", 1, rate=16_000)
    nudged = samples + (np.arange(len(samples)) == 10 * 176 + 20)
    plain, changed, louder = FrameVotes.describe([samples, nudged, 10 * samples], 16_000)
    assert plain.shape == (np.ceil(16_000 / 176), 13)
    assert np.flatnonzero((plain != changed).any(axis=1)).tolist() == [9, 10]
    np.testing.assert_allclose(louder - plain, [[20 * 40**0.5] + [0] * 12] * len(plain), atol=1e-2)


def test_folds_hold_out_each_clip_once_but_never_a_whole_class():
    targets = np.array([0, 0, 0, 0, 1, 2, 2])
    turns = list(splits(targets, 3))
    assert [held_out.tolist() for _, held_out in turns] == [[0, 3, 5], [1, 6], [2]]
    assert all(sorted([*kept, *held_out]) == list(range(7)) for kept, held_out in turns)


def test_the_benchmark_scores_by_time_and_uses_each_boundary_once():
    assert matches([0.9, 1.1, 5.0], [1.0, 3.0]) == 1
    truth = [Segment(0, 2, "a", 1), Segment(2, 4, "b", 1)]
    found = [Segment(0, 2.2, "a", 1), Segment(2.2, 3, "b", 1), Segment(3, 4, "a", 1)]
    assert score([(found, truth)]) == ["70.0%", "0.50", "1.00", "0.67"]

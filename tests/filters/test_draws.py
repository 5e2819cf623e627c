"""The counter-based random numbers."""

import numpy as np
import pytest
from scipy import stats

from mpienkpf import Draws, Grid, Observations, analyse
from mpienkpf.filters.draws import normals, seeded_noise, uniforms


def philox(key, low, high):
    """Philox4x32-10 in plain integers, as two 64-bit words."""
    (b, a), (d, c), (k1, k0) = (divmod(number, 2**32) for number in (low, high, key))
    for _ in range(10):
        (p_high, p_low), (q_high, q_low) = divmod(0xD2511F53 * a, 2**32), divmod(0xCD9E8D57 * c, 2**32)
        a, b, c, d = q_high ^ b ^ k0, q_low, p_high ^ d ^ k1, p_low
        k0, k1 = (k0 + 0x9E3779B9) % 2**32, (k1 + 0xBB67AE85) % 2**32
    return a + (b << 32), c + (d << 32)


def test_the_generator_is_philox():
    assert philox(0, 0, 0) == (0xE169C58D_6627E8D5, 0x9B00DBD8_BC57AC4C)  # Random123's known answer
    key, _ = philox(2**40 + 5, 7, 3)
    words = np.array([philox(key, counter, 2**50) for counter in range(4)], object).T.ravel()
    np.testing.assert_array_equal(uniforms(2**40 + 5, 7, 3, [2**50], 8)[0], ((words >> 12) + 0.5) / 2**52)


def test_normals_are_box_muller_and_look_normal():
    first, second = np.hsplit(uniforms(1, 2, 3, np.arange(5000), 8), 2)
    radius, angle = np.sqrt(-2 * np.log(first)), 2 * np.pi * (second - 0.5)
    drawn = normals(1, 2, 3, np.arange(5000), 8)
    np.testing.assert_allclose(drawn, np.hstack([radius * np.cos(angle), radius * np.sin(angle)]), atol=1e-13)
    assert stats.kstest(drawn.ravel(), "norm").pvalue > 0.001


def test_a_row_depends_on_its_index_alone_and_perturbations_are_centred():
    np.testing.assert_array_equal(normals(1, 2, 3, [9, 4], 21)[1, :5], normals(1, 2, 3, [4], 5)[0])
    noise, offset = seeded_noise(1, 2, np.arange(3), 7, None)
    raw = normals(1, 2, 0, np.arange(3), 14).reshape(3, 2, 7)
    np.testing.assert_allclose(noise[..., :7], raw - raw.mean(axis=2, keepdims=True), atol=1e-15)
    assert offset == uniforms(1, 2, 1, [0], 1)[0, 0]


@pytest.mark.parametrize("members", [7, 24])
def test_the_guarded_block_filter_draws_the_same_numbers_though_only_where_it_needs_them(members):
    forecast = np.random.default_rng(0).normal(size=(members, 60))
    forecast[:, 30:] = np.exp(2 * forecast[:, 30:])
    problem = forecast, Observations(np.arange(60.0), 1, 0.2), Grid.regular((60,))
    noise, offset = seeded_noise(0, 0, np.arange(60), members, None)
    given = analyse(*problem, radius=4, draws=Draws(noise[:, 0, :members], noise[:, 1, :members], offset))
    assert given.gamma.min() < 1 == given.gamma.max()
    np.testing.assert_array_equal(analyse(*problem, radius=4).ensemble, given.ensemble)

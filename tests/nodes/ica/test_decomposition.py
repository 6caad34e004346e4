import numpy as np
import pytest

from neuroflow import NodeError
from neuroflow.nodes.ica.decomposition import decompose

RANDOM = np.random.default_rng(1)
SOURCES = RANDOM.laplace(size=(4, 6000)) / np.sqrt(2)
MIXING = (0.3 * RANDOM.uniform(-1, 1, (4, 4)) + np.eye(4)) * [40, 20, 10, 5]
DATA = MIXING @ SOURCES + 3000


@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.parametrize("algorithm", ["fastica", "infomax"])
def test_sources_come_back_strongest_first_and_upright_from_any_start(algorithm, seed):
    fit = decompose(DATA, algorithm, seed)
    assert fit.converged
    assert np.diag(np.corrcoef(fit.sources(DATA), SOURCES)[:4, 4:]).min() > 0.99
    np.testing.assert_allclose(fit.sources(DATA).std(axis=1), 1)
    np.testing.assert_allclose(fit.mixing @ fit.sources(DATA) + fit.mean[:, None], DATA)


@pytest.mark.parametrize("algorithm", ["fastica", "infomax"])
def test_average_reference_bridges_and_flat_channels_add_no_components(algorithm):
    live = np.vstack([DATA, DATA[:1]])
    data = np.vstack([live - live.mean(axis=0), np.full(6000, 0.1)]).astype(np.float32)
    fit = decompose(data, algorithm)
    assert fit.mixing.shape == (6, 3)
    assert not fit.mixing[5].any() and not fit.unmixing[:, 5].any()
    np.testing.assert_allclose(fit.mixing @ fit.sources(data) + fit.mean[:, None], data, atol=1e-4)


def test_a_channel_in_another_unit_costs_no_component():
    assert decompose(DATA * [[1], [1e6], [1e-6], [1]]).mixing.shape == (4, 4)


@pytest.mark.parametrize("algorithm", ["fastica", "infomax"])
def test_a_search_cut_short_says_so(algorithm):
    fit = decompose(DATA, algorithm, max_iterations=1)
    assert (fit.converged, fit.iterations) == (False, 1)


def test_rounding_in_the_input_does_not_grow_even_where_the_search_wanders():
    noise = np.random.default_rng(0).normal(size=(12, 1500))
    one, other = decompose(noise), decompose(noise * (1 + 1e-14 * np.sin(np.arange(1500))))
    assert not one.converged
    np.testing.assert_allclose(one.unmixing, other.unmixing, atol=1e-10)


@pytest.mark.parametrize(
    ("data", "cause"), [(np.ones((3, 50)), "flat"), (DATA.T, "more samples"), (DATA * np.nan, "finite")]
)
def test_what_cannot_be_separated_is_refused(data, cause):
    with pytest.raises(NodeError, match=cause):
        decompose(data)

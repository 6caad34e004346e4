import numpy as np
import pytest
from scipy import stats
from scipy.spatial import distance

from neuroflow.nodes.ica.identification import ORDERS, identify, measure, tukey_fences


@pytest.mark.parametrize("name", ["highpass_fastica", "highpass_infomax", "unfiltered_fastica", "unfiltered_infomax"])
def test_published_rule_gives_every_mask_of_the_original_program(shared, name):
    with np.load(shared / "reference/ocular" / f"{name}.npz") as file:
        wanted = dict(file)
    sources, eog = (wanted[f"{key}_int"] * float(wanted[f"{key}_scale"]) for key in ("sources", "eog"))
    pearson, spearman, distances = measure(sources, eog, "published")
    np.testing.assert_allclose(pearson, wanted["pearson"], rtol=0, atol=1e-13)
    np.testing.assert_allclose(spearman, wanted["spearman"], rtol=0, atol=1e-13)
    np.testing.assert_allclose(distances[:, np.isin(ORDERS, wanted["minkowski_p"])], wanted["minkowski"], rtol=1e-13)
    for number, fence in enumerate(wanted["q"]):
        found = identify(pearson, spearman, distances, "published", fence)
        for key in ("pearson_outliers", "spearman_outliers", "minkowski_outliers", "per_eog"):
            np.testing.assert_array_equal(getattr(found, key), wanted[key][number], key)
        np.testing.assert_array_equal(found.ocular, wanted["final"][number])
        np.testing.assert_allclose(found.best_order, wanted["best_p"][number])


@pytest.mark.parametrize("rule", ["published", "gated"])
def test_statistics_are_scipys(rule):
    random = np.random.default_rng(0)
    sources = random.laplace(size=(3, 5000)).round(1)
    eog = 40 * sources[:1] + random.normal(9, 30, (1, 5000))
    pearson, spearman, distances = measure(sources, eog, rule)
    target = eog[0] if rule == "published" else stats.zscore(eog[0])
    for number, source in enumerate(sources):
        assert pearson[0, number] == pytest.approx(stats.pearsonr(source, eog[0])[0], abs=1e-12)
        assert spearman[0, number] == pytest.approx(stats.spearmanr(source, eog[0])[0], abs=1e-12)
        wanted = [distance.minkowski(source, target, order) for order in np.linspace(1, 9, 81)]
        np.testing.assert_allclose(distances[0, :, number], wanted, rtol=1e-12)


@pytest.mark.parametrize(("values", "fences"), [([4, 1, 2, 8, 16], [-4, 14]), ([1, 2, 4, 8, 16, 32], [-12, 30])])
def test_fences_stand_on_hinges_for_odd_and_even_counts(values, fences):
    assert tukey_fences(np.array(values, float), 1.0).tolist() == fences


@pytest.mark.parametrize(("rule", "ocular"), [("published", [0, 1, 2]), ("gated", [0, 1]), ("correlation", [0, 3])])
def test_each_rule_draws_its_own_line(rule, ocular):
    pearson = np.array([[-0.9, 0.35, 0.25, 0.41, *np.linspace(-0.01, 0.01, 20)]])
    distances = np.tile([90.0, 10, 10, 50, *np.linspace(49, 51, 20)], (1, 81, 1))
    assert np.flatnonzero(identify(pearson, np.zeros((1, 24)), distances, rule, 1.5).ocular).tolist() == ocular

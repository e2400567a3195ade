import numpy as np
import pytest
from scipy import stats
from wignerflow.theory.statistics.jackknife import GroupSums, Pool, group_bounds, standard_error
from wignerflow.theory.statistics.significance import FALSE_ALARMS, student_threshold, variance_deficit


def summed(features, groups):
    bounds = group_bounds(len(features), groups)
    sums = GroupSums(features[0], len(bounds) - 1, covariance=True)
    for group, part in enumerate(np.split(features, bounds[1:-1])):
        sums.add(group, part)
    return sums


def test_a_large_mean_does_not_swamp_the_covariance():
    deviations = np.random.default_rng(0).normal(size=(37, 1, 2))
    covariance = summed(deviations + 1e9, 5).whole().covariance[0, 0]
    np.testing.assert_allclose(covariance, np.cov(deviations[:, 0].T), atol=1e-6)


def test_single_trajectories_as_groups_give_the_textbook_error_of_a_mean():
    features = np.random.default_rng(1).exponential(size=(13, 3, 2))
    sums = summed(features, 128)
    expected = features.std(axis=0, ddof=1) / np.sqrt(13)
    np.testing.assert_allclose(standard_error(sums.replicates().mean, sums.sizes), expected)


@pytest.mark.parametrize(("count", "groups"), [(2, 128), (5, 128), (7, 4), (25, 16)])
def test_squared_errors_are_unbiased_with_few_trajectories_or_unequal_groups(count, groups):
    repeats = 40000  # independent ensembles, laid along the sample axis
    sums = summed(np.random.default_rng(2).normal(size=(count, repeats, 1)), groups)
    squares = count * standard_error(sums.replicates().mean, sums.sizes) ** 2
    assert abs(squares.mean() - 1) < 4 * squares.std() / np.sqrt(repeats) < 0.03


def test_pooling_blocks_equals_taking_them_together():
    values = 1e6 + np.random.default_rng(3).normal(size=(20, 4))
    pool = Pool()
    for part in np.split(values, [1, 8]):
        pool.add(len(part), part.mean(axis=0), part.var(axis=0) * len(part))
    np.testing.assert_allclose(pool.mean, values.mean(axis=0), rtol=1e-14)
    np.testing.assert_allclose(pool.spread, values.std(axis=0, ddof=1), rtol=1e-8)


@pytest.mark.parametrize("count", [16, 128])
def test_the_deficit_of_a_variance_that_is_truly_zero_has_a_normal_tail(count):
    raw = 2.3 * np.random.default_rng(4).chisquare(count - 1, 400000) / (count - 1)
    assert np.mean(variance_deficit(raw - 2.3, 2.3, count) > 2.326) == pytest.approx(0.01, rel=0.08)


@pytest.mark.parametrize("count", [2, 3, 8, 256])
@pytest.mark.parametrize("comparisons", [1, 300, 10**6])
def test_the_threshold_is_students_quantile(comparisons, count):
    exact = stats.t.isf(FALSE_ALARMS / 2 / comparisons, count - 1)
    assert student_threshold(comparisons, count) == pytest.approx(exact, rel=1e-3)

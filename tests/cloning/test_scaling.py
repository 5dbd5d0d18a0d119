import numpy as np
import pytest

from brian2wiring import InputError
from cloning.scaling import PowerLaw, barabasi_albert, density, erdos_renyi, heavy_tailed


def test_intervals_cover_the_true_law_nineteen_times_in_twenty():
    rng, covered = np.random.default_rng(0), []
    f, size = (grid.ravel() for grid in np.meshgrid([0.1, 0.2, 0.4], [20, 40, 80]))
    for _ in range(400):
        law = PowerLaw.fit(f, size, 6 * f**1.5 * size**3.5 * rng.lognormal(0, 0.3, len(f)))
        _, low, high = law.paper_prefactor
        covered.append([*(np.abs(np.subtract(law.exponents, (1.5, 3.5))) < law.margins), low < 6 < high])
    assert np.mean(covered, axis=0) == pytest.approx(0.95, abs=0.03)


def test_fit_needs_several_densities():
    with pytest.raises(InputError, match="vary independently"):
        PowerLaw.fit([0.1] * 4, [10, 20, 30, 40], [1, 2, 3, 4])


@pytest.mark.parametrize("network", [erdos_renyi, barabasi_albert])
@pytest.mark.parametrize("f", [0.05, 0.4])
def test_random_networks_have_the_density_asked_for(network, f):
    assert density(network(200, f)) == pytest.approx(f, rel=0.05)


def test_heavy_tailed_network_has_hubs():
    table = heavy_tailed(2000, 20_000)
    degrees = np.bincount(table.pre)
    assert table.n_connections == 20_000
    assert degrees.max() > 20 * np.median(degrees)

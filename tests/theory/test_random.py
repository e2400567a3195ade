import numpy as np
import pytest
from wignerflow.theory.phasor import TICKS, phasor
from wignerflow.theory.random import complex_normals, philox, seed_key


@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [  # The known-answer vectors of the Random123 library.
        ([0] * 4, (0, 0), [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
        ([0xFFFFFFFF] * 4, (0xFFFFFFFF,) * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
        (
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
            (0xA4093822, 0x299F31D0),
            [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
        ),
    ],
)
def test_philox(counter, key, expected):
    assert [int(word[0]) for word in philox(key, *counter)] == expected


def test_streams_are_unit_gaussians_and_independent():
    sites = np.arange(40000)
    variations = [(1, 0, 0, 0), (2, 0, 0, 0), (2**100 + 1, 0, 0, 0), (1, 1, 0, 0), (1, 0, 1, 0), (1, 0, 0, 1)]
    draws = np.concatenate([complex_normals(seed_key(seed), sites, *rest) for seed, *rest in variations])
    error = 4.5 / np.sqrt(len(sites))
    assert np.abs(draws @ draws.conj().T / len(sites) - np.eye(len(draws))).max() < error
    assert np.abs(draws @ draws.T / len(sites)).max() < np.sqrt(2) * error
    assert np.abs(np.mean(np.abs(draws) ** 4, axis=1) - 2).max() < np.sqrt(20) * error
    assert len(np.unique(draws)) == draws.size


def test_phasor():
    turns = np.linspace(-7.3, 9.1, 100001)
    assert np.abs(phasor(TICKS * turns) - np.exp(2j * np.pi * turns)).max() < 2e-12
    assert np.abs(np.abs(phasor(TICKS * turns)) - 1).max() < 1e-15

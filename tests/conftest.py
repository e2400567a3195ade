import os

import numpy as np
import pytest
from wignerflow.backends import BackendChoice, DeviceError, resolve_backend


def pytest_configure(config):
    """Each process of a parallel run has one core, on which more BLAS threads would only spin."""
    if getattr(config.option, "numprocesses", None):
        os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def raise_on_floating_point_errors():
    with np.errstate(all="raise", under="ignore"):
        yield


@pytest.fixture(scope="session")
def opencl():
    """The backend's name. Without a device the test is skipped, except in CI, where it fails."""
    try:
        resolve_backend(BackendChoice("opencl"))
    except DeviceError as error:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))
    return "opencl"


@pytest.fixture(params=["cpu", "opencl"])
def backend(request):
    return request.getfixturevalue("opencl") if request.param == "opencl" else "cpu"

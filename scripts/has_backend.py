"""Exits with 0 if one of the named backends builds and runs a kernel."""

import sys
from contextlib import suppress

from wignerflow.backends import BackendChoice, DeviceError, resolve_backend

for name in sys.argv[1:]:
    with suppress(DeviceError):
        resolve_backend(BackendChoice(name))
        sys.exit(0)
sys.exit(1)

"""Exits with 0 if some OpenCL device builds and runs a kernel."""

import sys

from wignerflow.backends.opencl.devices import list_devices

sys.exit(not any(device.problem is None for device in list_devices()))

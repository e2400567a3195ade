"""The kernel generator. It knows no runtime: one builds and launches its output through `runtime.py`."""

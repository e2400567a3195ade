"""Speed beside XMDS2, and the cost of features. Run `python -m benchmarks --help` from the checkout."""

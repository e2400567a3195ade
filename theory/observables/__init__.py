"""Each kind of observable: what evolution must record for it, and how it follows from those records."""

"""From a spec as it is written to the plain numbers of an experiment."""

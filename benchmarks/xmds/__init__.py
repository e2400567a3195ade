"""XMDS2 as a contestant: scripts generated from a wignerflow experiment, then built and run."""

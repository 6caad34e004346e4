"""The live monitor: a process of its own that serves a page about a running graph."""

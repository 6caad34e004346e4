"""Sinks: where streams leave a graph."""

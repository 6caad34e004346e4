"""Tools for testing nodes: `feed` runs one on data in memory."""

from ..runtime.recording import Recording
from .feeding import feed

__all__ = ["Recording", "feed"]

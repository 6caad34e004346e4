"""Sparse time-frequency denoising, after Isaac et al. (2013)."""

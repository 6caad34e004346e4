"""Artifact subspace reconstruction, and the Riemannian potato."""

"""Epochs, and classifying them."""

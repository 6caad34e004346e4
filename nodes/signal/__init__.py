"""Montages, filters and other general signal processing."""

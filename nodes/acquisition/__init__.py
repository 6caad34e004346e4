"""Sources: amplifiers and recordings."""

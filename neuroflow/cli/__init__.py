"""The `neuroflow` command."""

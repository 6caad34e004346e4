"""From YAML to a checked, typed graph."""

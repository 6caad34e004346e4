"""Ready graphs, which `neuroflow run` finds by name."""

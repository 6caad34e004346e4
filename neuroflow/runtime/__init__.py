"""Running a graph: the node driver, the worker around it, and the supervisor of workers."""

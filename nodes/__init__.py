"""The built-in nodes, a folder a family. Graphs find them through the `neuroflow.nodes` entry points."""

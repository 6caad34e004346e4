"""`python -m neuroflow` is the `neuroflow` command."""

from .cli import main

main()

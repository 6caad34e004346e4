"""The report of a finished run. Each node family supplies its own sections."""

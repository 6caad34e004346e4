"""Running a finished run again from what it recorded, and comparing the two."""

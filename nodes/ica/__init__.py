"""Independent components: ocular cleaning and sleep sources."""

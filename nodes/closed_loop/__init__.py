"""The closed loop of Baratin et al. (2023): band power, level detection and stimulus triggers."""

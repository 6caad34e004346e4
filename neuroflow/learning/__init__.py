"""The one mechanism by which nodes calibrate, and save and load what they have learnt."""

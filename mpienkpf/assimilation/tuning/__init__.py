"""Chooses settings by cross-validation on the observations at hand. Arrays only."""

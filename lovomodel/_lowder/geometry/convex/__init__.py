"""Coordinates and steps in a region that is more than its bounds."""

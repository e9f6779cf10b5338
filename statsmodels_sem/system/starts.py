"""Starting points for a system's moment estimators."""

from ..estimation.scouting import least_squares_start, scattered_starts

__all__ = ["least_squares_start", "scattered_starts"]

"""Cylindrical and spherical coordinates."""

import numpy as np

from parmesh.arrays import Array

# In the order of MED's codes.
FRAMES = CARTESIAN, CYLINDRICAL, SPHERICAL = "Cartesian", "cylindrical", "spherical"


def to_cartesian(coords: Array, frame: str, axes: tuple[tuple[str, str], ...]) -> Array:
    """Turn rows of (r, azimuth), (r, azimuth, z) or (r, polar angle, azimuth) into x, y and z.

    `axes` has the name and unit of each column. Angles are in radians, unless their unit says
    degrees. Not collective.
    """
    if frame == CARTESIAN or coords.shape[1] == 1:
        return coords

    def angle(column: int) -> Array:
        unit = axes[column][1].lower() if column < len(axes) else ""
        values: Array = coords[:, column]
        return np.radians(values) if unit.startswith(("deg", "°")) else values

    result, radius, azimuth = coords.copy(), coords[:, 0], angle(1)
    if frame == SPHERICAL and coords.shape[1] == 3:
        result[:, 2] = radius * np.cos(angle(1))
        radius, azimuth = radius * np.sin(angle(1)), angle(2)
    result[:, 0], result[:, 1] = radius * np.cos(azimuth), radius * np.sin(azimuth)
    return result

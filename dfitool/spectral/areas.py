"""These functions give the area that each point of a grid stands for, up to a common factor.

All latitudes and longitudes are in degrees.
"""

import numpy as np

from dfitool.common.arrays import Floats


def ring_areas(latitudes: Floats, bounds: Floats | None = None) -> Floats:
    """Return the area of the ring round the globe at each latitude.

    The rings end at `bounds` if there is a pair for each. Otherwise Gaussian latitudes get their
    quadrature weights, and any others end halfway to their neighbours.
    """
    if bounds is not None and bounds.shape == (len(latitudes), 2):
        return np.asarray(np.abs(np.diff(np.sin(np.radians(bounds)), axis=1))[:, 0])
    if len(latitudes) < 2:
        return np.ones(len(latitudes))
    if (gaussian := _gaussian_weights(latitudes)) is not None:
        return gaussian
    middles = (latitudes[1:] + latitudes[:-1]) / 2
    edges = np.concatenate(
        [[2 * latitudes[0] - middles[0]], middles, [2 * latitudes[-1] - middles[-1]]]
    )
    return np.asarray(np.abs(np.diff(np.sin(np.radians(edges.clip(-90, 90))))))


def _gaussian_weights(latitudes: Floats) -> Floats | None:
    """Return the weights of Gaussian quadrature, or None if the latitudes are not Gaussian."""
    count = len(latitudes)
    # The first zero of the Bessel function J₀ places the outermost Gaussian latitude.
    if abs(np.radians(90 - np.abs(latitudes).max()) * (count + 0.5) - 2.405) > 0.05:
        return None
    sines, weights = np.polynomial.legendre.leggauss(count)
    is_gaussian = np.allclose(np.sort(latitudes), np.degrees(np.arcsin(sines)), atol=2 / count)
    return np.asarray(weights) if is_gaussian else None


def unit_vectors(latitudes: Floats, longitudes: Floats) -> Floats:
    """Return each point's position on the unit sphere, with x, y and z along a new last axis."""
    phi, lam = np.radians(latitudes), np.radians(longitudes)
    return np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=-1)


def curvilinear_areas(latitudes: Floats, longitudes: Floats) -> Floats:
    """Return the area of the parallelogram that the neighbours of each point of a 2D grid span."""
    if min(latitudes.shape) < 2:
        return np.ones(latitudes.shape)
    along_rows, along_columns = np.gradient(unit_vectors(latitudes, longitudes), axis=(0, 1))
    return np.asarray(np.linalg.norm(np.cross(along_rows, along_columns), axis=-1))


def reduced_grid_areas(latitudes: Floats) -> Floats | None:
    """Return the areas of a list of points that lie on rings, as on a reduced Gaussian grid.

    The result is None if any latitude has too few points to be a ring.
    """
    rings, ring_of_point, counts = np.unique(latitudes, return_inverse=True, return_counts=True)
    return (ring_areas(rings) / counts)[ring_of_point] if counts.min() >= 4 else None


def conformal_areas(
    x: Floats, y: Floats, cone: float, true_latitude: float, origin: tuple[float, float]
) -> Floats:
    """Return the area on a sphere of a unit square of a conformal map, at each `x` and `y`.

    `cone` is 0 for Mercator's map, ±1 for a polar stereographic one, and between for Lambert's.
    It is negative in the south. The scale is true at `true_latitude`. `x` and `y` are in radii of
    the sphere from `origin`, which is a latitude and a longitude east of the central meridian.
    """
    hemisphere = -1 if cone < 0 else 1
    cone, y = hemisphere * cone, hemisphere * y
    true_phi, origin_phi = hemisphere * np.radians([true_latitude, origin[0]])
    if cone == 0:
        northing = y / np.cos(true_phi) + np.arctanh(np.sin(origin_phi))
        return np.asarray((np.cos(true_phi) * np.cosh(northing)) ** -2 * np.ones_like(x))
    # With t = tan(π/4 - φ/2), a point lies `scale`·t^cone from the apex.
    scale = np.cos(true_phi) ** (1 - cone) * (1 + np.sin(true_phi)) ** cone / cone
    origin_radius = scale * np.tan(np.pi / 4 - origin_phi / 2) ** cone
    bearing = cone * np.radians((origin[1] + 180) % 360 - 180)
    radii = np.hypot(x + origin_radius * np.sin(bearing), y - origin_radius * np.cos(bearing))
    t = (radii / scale) ** (1 / cone)
    return np.asarray((2 * t ** (1 - cone) / (cone * scale * (1 + t**2))) ** 2)

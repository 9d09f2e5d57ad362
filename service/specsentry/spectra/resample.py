"""Moving spectra between axes, and changing their line width."""

import numpy as np

from specsentry.spectra.arrays import Floats

FWHM_PER_SIGMA = 2.3548200450309493
_MOST_GRID_POINTS = 200_000


def ascending(axis: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The measured points in rising order, with the values at a repeated x averaged."""
    measured = np.isfinite(values)
    points, which = np.unique(axis[measured], return_inverse=True)
    return points, np.bincount(which, values[measured]) / np.bincount(which)


def resample(axis: Floats, values: Floats, target: Floats) -> Floats:
    """`values` on `target`; both axes rise. Past its ends a spectrum keeps its end values.

    Where a target bin spans several source points they are averaged, as a detector pixel would.
    Interpolating there would skip narrow lines.
    """
    result: Floats = np.interp(target, axis, values)
    middles = (target[1:] + target[:-1]) / 2
    edges = np.r_[2 * target[0] - middles[0], middles, 2 * target[-1] - middles[-1]]
    edges = np.clip(edges, axis[0], axis[-1])
    points_spanned = np.diff(np.interp(edges, axis, np.arange(len(axis))))
    coarse = points_spanned > 2
    if coarse.any():
        knots = np.union1d(axis, edges)
        heights = np.interp(knots, axis, values)
        area = np.r_[0, np.cumsum(np.diff(knots) * (heights[1:] + heights[:-1]) / 2)]
        in_bin = np.diff(area[np.searchsorted(knots, edges)])
        result[coarse] = in_bin[coarse] / np.diff(edges)[coarse]
    return result


def broaden(axis: Floats, values: Floats, fwhm: float) -> tuple[Floats, Floats]:
    """Convolve with a Gaussian line shape. Returns an even axis and the values on it."""
    span = axis[-1] - axis[0]
    points = min(int(span / np.median(np.diff(axis))) + 1, _MOST_GRID_POINTS)
    grid = np.linspace(axis[0], axis[-1], max(points, 2))
    sigma = fwhm / FWHM_PER_SIGMA / (grid[1] - grid[0])
    reach = min(int(4 * sigma) + 1, len(grid))
    line = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    padded = np.pad(resample(axis, values, grid), reach, mode="edge")
    return grid, np.convolve(padded, line / line.sum(), mode="valid")

"""The methods as their papers write them: slow, literal, and with no code shared with the product."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, signal


def as_binary(ink):
    return np.where(ink, 0, 255).astype(np.uint8)


def f_measure(binary, truth):
    found, true = binary == 0, truth == 0
    return 200 * (found & true).sum() / (found.sum() + true.sum())


def assert_same_but_for_ties(binary, gray, threshold):
    differs = (binary == 0) != (gray <= threshold)
    assert np.all(np.abs(gray - threshold)[differs] < 0.05)


def windows(gray, window, mode="reflect"):
    return sliding_window_view(np.pad(gray, (window // 2, (window - 1) // 2), mode), (window, window))


def percentile_filter(gray, percentile, window):
    ordered = np.sort(windows(gray, window, "symmetric").reshape(*gray.shape, -1))
    return ordered[..., min(window**2 - 1, int(percentile * window**2 / 100))]


def percentile(gray, percentile, window, threshold):
    return as_binary(gray < threshold * ndimage.percentile_filter(gray, percentile, window).astype(float))


def percentile_stretch(gray, percentile, window, threshold):
    flat = np.minimum((gray + 0.5) / (ndimage.percentile_filter(gray, percentile, window) + 0.5), 1)
    detail = flat - ndimage.gaussian_filter(flat, 5)
    magnitude = np.sqrt(ndimage.gaussian_filter(detail**2, 5))
    text = ndimage.binary_dilation(magnitude > 0.3 * magnitude.max(), np.ones((10, 10)))
    low, high = np.percentile(flat[text], [5, 90])
    return as_binary((flat - low) / (high - low) < threshold)


def mean_and_deviation(gray, window):
    mean = ndimage.uniform_filter(gray.astype(float), window, mode="mirror")
    squares = ndimage.uniform_filter(gray.astype(float) ** 2, window, mode="mirror")
    return mean, np.sqrt(np.maximum(squares - mean**2, 0))


def sauvola_threshold(gray, window, k):
    mean, deviation = mean_and_deviation(gray, window)
    return mean * (1 + k * (deviation / 128 - 1))


def otsu_threshold(gray):
    def between(level):
        dark, light = gray[gray <= level], gray[gray > level]
        return dark.size * light.size * (light.mean() - dark.mean()) ** 2

    return max(np.unique(gray)[:-1], key=between, default=-1)


def filter_bank(gray):
    reach = 90
    darkness = np.pad(255.0 - gray, reach, "symmetric").astype(np.float32)
    y, x = np.mgrid[-reach : reach + 1, -reach : reach + 1]
    best = np.zeros(gray.shape)
    for along in range(15, 31, 3):
        for across in range(3, 16, 3):
            for angle in np.radians(range(-20, 21, 5)):
                u, v = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
                bell = np.exp(-0.5 * ((u / along) ** 2 + (v / across) ** 2)).astype(np.float32)
                best = np.maximum(best, signal.fftconvolve(darkness, bell / bell.sum(), "valid"))
    return best


def horn_riley_ridges(smooth, floor):
    """Where the derivative along the direction of strongest negative curvature changes its sign."""
    gradient = np.gradient(smooth)
    hessian = np.moveaxis(np.array([np.gradient(part) for part in gradient]), (0, 1), (2, 3))
    curvatures, directions = np.linalg.eigh(hessian)
    normal = np.moveaxis(directions[..., 0], 2, 0)
    here = np.indices(smooth.shape)

    def slope(at):
        return sum(
            ndimage.map_coordinates(g, at, order=1, mode="nearest") * n for g, n in zip(gradient, normal, strict=True)
        )

    return (slope(here - normal) > 0) & (slope(here + normal) <= 0) & (-curvatures[..., 0] > floor)


def guided_sauvola(gray, window, k_ridge, k_background, ridge_floor):
    smooth = filter_bank(gray)
    ridges = horn_riley_ridges(smooth, ridge_floor * (255 - smooth) / 3**2)
    k = np.where(ndimage.maximum_filter(ridges, window), k_ridge, k_background)
    return as_binary(gray <= sauvola_threshold(gray, window, k))

"""Polynomial interpolation on uneven nodes."""

import numpy as np


def lagrange_weights(nodes: np.ndarray, x: np.ndarray) -> np.ndarray:
    """l_m(x) of shape (x, m), where each x has its own row of nodes."""
    same = np.eye(nodes.shape[1], dtype=bool)
    above = np.where(same, 1.0, (x[:, None] - nodes)[:, None, :])
    return np.prod(above / np.where(same, 1.0, nodes[:, :, None] - nodes[:, None, :]), axis=2)


def nearest_stencils(nodes: np.ndarray, x: np.ndarray, points: int) -> tuple[np.ndarray, np.ndarray]:
    """Indices into the rising nodes, centred on each x where they can be, and their weights."""
    points = min(points, len(nodes))
    first = np.clip(np.searchsorted(nodes, x) - points // 2, 0, len(nodes) - points)
    indices = first[:, None] + np.arange(points)
    return indices, lagrange_weights(nodes[indices], x)

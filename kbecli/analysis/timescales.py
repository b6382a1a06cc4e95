"""The formation or melting time of the ground state, and the decoherence time."""

import numpy as np


def _crossing(time: np.ndarray, distance: np.ndarray, index: int, level: float = 1 / np.e) -> float:
    """The time at which `distance` passes the level, between this sample and the next."""
    share = (distance[index] - level) / (distance[index] - distance[index + 1])
    return float(time[index] + share * (time[index + 1] - time[index]))


def formation_time(time: np.ndarray, occupation: np.ndarray, remaining: float = 1 / np.e) -> float:
    """When the occupation first has only this share of the way from its first value to its last to go."""
    if abs(occupation[0] - occupation[-1]) < 1e-9:
        return np.nan
    distance = (occupation - occupation[-1]) / (occupation[0] - occupation[-1])
    return _crossing(time, distance, int(np.argmax(distance <= remaining)) - 1, remaining)


def has_settled(time: np.ndarray, occupation: np.ndarray) -> bool:
    """Whether the last quarter of the run moved the occupation by under 2 % of its whole range."""
    return bool(
        np.ptp(occupation[np.searchsorted(time, 0.75 * time[-1], "right") - 1 :])
        <= 0.02 * np.ptp(occupation) + 1e-9
    )


def decoherence_time(time: np.ndarray, off_diagonal: np.ndarray) -> float:
    """From the peak of |ρ_off(t) − ρ_off(end)| until that is below 1/e of the peak for good.

    The final value is subtracted, because the bath's Hartree field leaves coherences in equilibrium.
    """
    distance = np.linalg.norm(off_diagonal - off_diagonal[-1], axis=1)
    if distance.max() < 1e-9:
        return np.nan
    distance /= distance.max()
    end = _crossing(time, distance, np.flatnonzero(distance > 1 / np.e)[-1])
    # The distance from the last value vanishes at the end of any run, also without decoherence.
    return end - time[distance.argmax()] if end < 0.75 * time[-1] else np.nan

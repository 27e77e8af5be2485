"""A flaw's greatest size in the section, and the direction of that line."""

import numpy as np

# Of the extent: a flaw that is this thick across its longest line has no direction.
_ROUND = 0.8


def longest_chord(line: np.ndarray) -> complex:
    """Return the chord from the lower to the higher of the two points that lie furthest apart."""
    chords = (line[:, None] - line).ravel()
    chord = complex(chords[np.abs(chords).argmax()])
    return -chord if (chord.imag, -chord.real) > (0, 0) else chord


def tilt_of(chord: complex) -> float:
    """Return the degrees from upright, positive where the top leans to higher offsets."""
    return float(np.degrees(np.arctan2(chord.real, abs(chord.imag))))


def tilt_half_width(line: np.ndarray, sideways: float) -> float:
    """Return a tilt's half-width in degrees, if one end may lie so far to either side."""
    chord = longest_chord(line)
    if np.ptp((line * np.conj(chord)).imag) >= _ROUND * abs(chord) ** 2:
        return 90.0
    return float(np.degrees(np.arctan2(sideways, abs(chord))))

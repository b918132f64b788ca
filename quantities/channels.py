"""The transducers that a rig can have, and their calibration."""

from dataclasses import dataclass

# Readings travel as plain lists, in the order of a rig's SensorSet. Every rig has these first.
LOAD, DISPLACEMENT, CELL_PRESSURE, BACK_PRESSURE, PORE_PRESSURE, BACK_VOLUME = range(6)


@dataclass(frozen=True)
class Channel:
    """One transducer. Its value is its count times `per_count`, in `unit`."""

    name: str
    unit: str
    per_count: float
    noise: float = 0.0
    delay_s: float = 0.0
    gauge_length_mm: float = 0.0  # of a local axial gauge

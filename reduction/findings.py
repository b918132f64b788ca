"""What reduction finds: results, the reasons for those that are absent, and warnings."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from triaxctl.quantities.consolidation import Unsupported
from triaxctl.quantities.drainage import Array


@dataclass
class Findings:
    results: dict[str, float] = field(default_factory=dict)
    absent: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    tables: dict[str, list[dict[str, Any]]] = field(default_factory=dict)

    def put(self, values: Mapping[str, float]) -> None:
        for key, value in values.items():
            if math.isfinite(value):
                self.results[key] = float(value)
                self.absent.pop(key, None)
            else:
                self.lacks([key], "a reading or a weighing that it needs is missing")

    def lacks(self, keys: list[str], reason: str) -> None:
        for key in keys:
            self.results.pop(key, None)
            self.absent[key] = reason

    @contextmanager
    def attempt(self, *keys: str) -> Iterator[None]:
        """If the data turn out not to support these results, note why."""
        try:
            yield
        except Unsupported as why:
            self.lacks(list(keys), str(why))

    def take(self, later: "Findings") -> None:
        """A later finding replaces an earlier one, even where it is absent."""
        for key, reason in later.absent.items():
            self.lacks([key], reason)
        self.put(later.results)
        self.warnings += later.warnings


def column(rows: pd.DataFrame, name: str) -> Array:
    return rows[name].to_numpy(dtype=np.float64)


def noise_of(values: Array) -> float:
    """The rms noise on a smooth curve, from its second differences."""
    if len(values) < 5:
        return 0.0
    return float(1.4826 * np.median(np.abs(np.diff(values, 2))) / math.sqrt(6))


def denoised(values: Array) -> Array:
    """A running mean that strays no further than noise does, so that it keeps a sharp peak."""
    mean = pd.Series(values).rolling(21, center=True, min_periods=1).mean().to_numpy()
    reach = 4 * noise_of(values)
    return np.asarray(np.clip(mean, values - reach, values + reach))

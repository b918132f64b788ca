"""The quantities that a stage can control, and how each answers to each actuator."""

from collections.abc import Mapping, Sequence

import numpy as np

from triaxctl.quantities.drainage import Array

Terms = Mapping[str, float]  # a weighted sum of the fields of gauge.State

# By the names that protocols use.
STRAINS: dict[str, Terms] = {
    "axial_strain": {"axial_strain": 1},
    "radial_strain": {"radial_strain": 1},
    "volumetric_strain": {"volumetric_strain": 1},
}
STRESSES: dict[str, Terms] = {
    "q": {"q": 1},
    "vertical_stress": {"radial_stress": 1, "q": 1},
    "radial_stress": {"radial_stress": 1},
    "mean_stress": {"radial_stress": 1, "q": 1 / 3},
    "total_vertical_stress": {"cell_pressure": 1, "q": 1},
    "total_mean_stress": {"cell_pressure": 1, "q": 1 / 3},
    "cell_pressure": {"cell_pressure": 1},
    "back_pressure": {"back_pressure": 1},
    "pore_pressure": {"pore_pressure": 1},
    "excess_pore_pressure": {"excess": 1},
}
QUANTITIES = STRAINS | STRESSES

# What one unit of each actuator does at once, before any water has drained. The ram's unit is
# axial strain where a stage controls motion, and otherwise deviator stress.
RAM_MOTION = {"axial_strain": 1.0, "radial_strain": -0.5, "belt_strain": -0.5, "travel": 1.0}
_RAM_STRESS = {"q": 1.0, "ram_stress": 1.0}
_PUMPS = (
    {"cell_pressure": 1.0, "radial_stress": 1.0},
    {"back_pressure": 1.0, "radial_stress": -1.0},
    {"base_pressure": 1.0},
)


class Uncontrollable(ValueError):
    """A set of controls that the actuators cannot keep. The arguments are the cause and a fix."""


def weighted(weights: Mapping[str, float]) -> Terms:
    """The terms of a weighted sum of named quantities."""
    total: dict[str, float] = {}
    for name, weight in weights.items():
        for field, share in QUANTITIES[name].items():
            total[field] = total.get(field, 0.0) + weight * share
    return {field: weight for field, weight in total.items() if abs(weight) > 1e-12}


def is_motion(terms: Terms) -> bool:
    return any(field in RAM_MOTION or field in STRAINS for field in terms)


def actuator_moves(rows: Sequence[Terms], drained: bool) -> Array:
    """Column j: the moves of ram, cell, back and base that change row j by one and no other.

    Where a row is motion the ram serves it alone, and what that does to the stresses is left to
    their feedback: a stiffness guessed too high there would set the two loops fighting.
    """
    for terms in rows:
        _check_row(terms, drained)
    motions = sum(is_motion(terms) for terms in rows)
    if motions > 1:
        raise Uncontrollable(
            "These controls contradict each other: only the ram acts on strain at once.",
            "Control one strain at most, and a stress beside it.",
        )
    actuators = (RAM_MOTION if motions else _RAM_STRESS, *_PUMPS)[: len(rows)]
    effects = np.array(
        [
            [sum(w * acts.get(f, 0.0) for f, w in terms.items()) for acts in actuators]
            for terms in rows
        ]
    )
    size = np.abs(effects).max(axis=1, keepdims=True)
    if not size.all() or abs(np.linalg.det(effects / size)) < 0.02:
        raise Uncontrollable(
            "These controls contradict each other, or leave an actuator with nothing to follow.",
            "Give one that the ram can keep (such as axial_strain or q) and one that the cell can "
            "keep (such as cell_pressure or mean_stress).",
        )
    moves = np.zeros((4, len(rows)))
    moves[: len(rows)] = np.linalg.inv(effects)
    return moves


def _check_row(terms: Terms, drained: bool) -> None:
    if {"pore_pressure", "excess"} & terms.keys():
        raise Uncontrollable(
            "Pore pressure is the soil's answer; fed back, it runs the cell to its limit.",
            "Control back_pressure in a drained stage, or use pore pressure in `until`.",
        )
    if "radial_stress" in terms and not drained:
        raise Uncontrollable(
            "With the drainage closed, the cell pressure cannot change effective stress.",
            "Set drained = true, or control a total stress such as cell_pressure.",
        )

"""Water that moves when it should not, or does not when it should."""

from triaxctl.controller.safety.check_interface import (
    Alarm,
    Observation,
    Response,
    StepExpectations,
)
from triaxctl.drivers.roles.rig_description import RigDescription
from triaxctl.quantities.specimen_state import SpecimenState
from triaxctl.quantities.stresses import mean_stress
from triaxctl.records.layout import StepKind


def flow_in_an_outage(
    before: SpecimenState, now: SpecimenState, expected: StepExpectations, rig: RigDescription
) -> Alarm | None:
    if not (rig.back and expected.shut):
        return None
    rise = now.back_pressure - before.back_pressure
    moved = now.back_volume - before.back_volume + rig.back.compliance * rise
    if abs(moved) <= 1e-3 * before.volume + rig.back.compliance * abs(rise):
        return None
    seen = f"The back pump's count moved by {moved / 1000:+.3g} ml in the outage"
    why = "with the drainage meant to be closed. If that was the specimen's, it is not counted."
    return Alarm("valve-left-open", f"{seen}, {why}")


class FlowWhileShut:
    _LEAST_MM3, _WINDOW_S = 20.0, 1800.0  # a longer one would see the room's temperature
    _SETTLING_S = 4.0

    def __init__(self, rig: RigDescription, noise: SpecimenState, air_diffusion: float) -> None:
        self._least = rig.thresholds.flow_while_shut or self._LEAST_MM3 + 8 * noise.water_out
        self._line = rig.pumps()["back"].compliance
        self._diffusion = air_diffusion

    def begin(self, expected: StepExpectations, observed: Observation) -> None:
        self.is_on, self._anchor, self._began_s = expected.shut, observed, observed.time_s

    def __call__(self, observed: Observation) -> Alarm | None:
        anchor, now = self._anchor, observed.state
        rise, since_s = (
            now.back_pressure - anchor.state.back_pressure,
            observed.time_s - anchor.time_s,
        )
        flow = now.back_volume - anchor.state.back_volume + self._line * rise
        doubt = (self._line + 0.2) * abs(rise) + 2 * self._diffusion * abs(now.suction) * since_s
        # Readings are late, so the first seconds still show the flow from before it was shut.
        if since_s > self._WINDOW_S or observed.time_s - self._began_s < self._SETTLING_S:
            self._anchor = observed
        elif abs(flow) > self._least + doubt:
            reason = f"{abs(flow):.0f} mm³ of water has moved while the drainage should be closed."
            request = "Water is still moving. Close the drainage valve."
            return Alarm("valve-left-open", f"{reason} Check its valve.", request=request)
        return None


class NoFlowWhileOpen:
    """Tight clay looks much the same, so this only warns."""

    _LEAST_KPA, _LEAST_S, _LEAST_KPA_S = 3.0, 300.0, 30_000.0  # the less the excess, the longer

    def __init__(self, noise: SpecimenState) -> None:
        self._least = 2 + 6 * noise.water_out

    def begin(self, expected: StepExpectations, observed: Observation) -> None:
        self.is_on, self._anchor = expected.drained, observed

    def __call__(self, observed: Observation) -> Alarm | None:
        then, now, since_s = (
            self._anchor.state,
            observed.state,
            observed.time_s - self._anchor.time_s,
        )
        standing = abs(now.excess) > max(self._LEAST_KPA, 0.8 * abs(then.excess))
        if not standing or abs(now.water_out - then.water_out) > self._least:
            self._anchor = observed
            return None
        if since_s < max(self._LEAST_S, self._LEAST_KPA_S / abs(now.excess)):
            return None
        reason = f"No water moves, under an excess pore pressure of {now.excess:.0f} kPa."
        why = "The drainage valve may be closed, or its line blocked."
        request = "No water is moving. Open the drainage valve."
        return Alarm("valve-left-closed", f"{reason} {why}", Response.WARN, request=request)


class FlowsBackwards:
    """Water seems to enter a specimen that is being consolidated, as when its count is reversed."""

    _RISE, _LEAST_KPA, _LEAST_SHARE = 1.5, 5.0, 1e-3

    def __init__(self, noise: SpecimenState) -> None:
        self._noise = 6 * noise.water_out
        self._last_start: SpecimenState | None = None

    def begin(self, expected: StepExpectations, observed: Observation) -> None:
        self.is_on = expected.kind in (StepKind.RAMP, StepKind.DRAIN)
        # By a step's first look, an open drain may already show the new stress.
        before = self._last_start if expected.kind is StepKind.DRAIN else None
        self._anchor, self._last_start = before or observed.state, observed.state

    def __call__(self, observed: Observation) -> Alarm | None:
        then, now = self._anchor, observed.state
        entered = then.water_out - now.water_out
        if entered < self._LEAST_SHARE * now.volume + self._noise:
            return None
        first, last = (float(mean_stress(s.radial_stress, s.q)) for s in (then, now))
        is_squeezed = last > self._RISE * (first - then.excess) + self._LEAST_KPA
        is_steady = abs(now.back_pressure - then.back_pressure) < self._LEAST_KPA
        if not (is_squeezed and is_steady) or abs(now.q) > last:  # then dense soil may dilate
            return None
        reason = f"{entered / 1000:.2g} ml seems to have entered the specimen as it was compressed."
        return Alarm("volume-reversed", f"{reason} Check the sign of back_volume's scale.")

"""Reading and checking all that a run needs, before anything moves."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import count
from pathlib import Path

from triaxctl.controller.fit import misfits
from triaxctl.drivers.rig_file import Rig, load_rig
from triaxctl.inputs.errors import Problem, Problems
from triaxctl.inputs.files import NameOrPath
from triaxctl.protocols.protocol_file import Protocol, read_protocol
from triaxctl.protocols.specimen import Specimen
from triaxctl.quantities.phases import Phases
from triaxctl.records.writer import check_is_free
from triaxctl.simulator.specimen import first_saturation
from triaxctl.soil_models.soil_file import Soil, load_soil

_USUAL_SPECIFIC_GRAVITY = 2.7


@dataclass(frozen=True)
class Setup:
    protocol: Protocol
    rig: Rig
    soil: Soil
    folder: Path
    seed: int
    speed: float | None


def prepare(
    protocol_name: NameOrPath,
    rig_name: NameOrPath | None,
    soil_name: NameOrPath | None,
    settings: Mapping[str, object],
    out: NameOrPath | None = None,
    seed: int = 0,
    speed: float | None = None,
    earlier: Sequence[Problem] = (),
) -> Setup:
    """Raise InputError with every problem in every file, and with the `earlier` ones."""
    problems, rig, soil = Problems(earlier), None, None
    protocol = read_protocol(protocol_name, settings, problems)
    if protocol:
        rig_name, soil_name = rig_name or protocol.rig, soil_name or protocol.soil
    with problems.gathering():
        rig = load_rig(rig_name) if rig_name else None
    with problems.gathering():
        soil = load_soil(soil_name) if soil_name else None
    if protocol and rig and soil:
        protocol = replace(protocol, specimen=_weighed(protocol.specimen, rig, soil))
    if protocol and rig and (soil or not rig.description.ceramic):
        problems += misfits(protocol, rig.description, rig.source)
    if out is not None:
        with problems.gathering():
            check_is_free(Path(out))
    if seed < 0:
        problems.append(Problem("options", "--seed", seed, "This is negative.", "Use 0 or more."))
    if speed is not None and not 0 < speed < math.inf:
        fix = "Use 60 for a minute each second, or leave it out to go as fast as possible."
        problems.append(Problem("options", "--speed", speed, "This must be above zero.", fix))
    problems.raise_any()
    assert protocol is not None
    assert rig is not None
    assert soil is not None
    folder = _new_folder(protocol.document.name) if out is None else Path(out)
    return Setup(protocol, rig, soil, folder, seed, speed)


def _weighed(specimen: Specimen, rig: Rig, soil: Soil) -> Specimen:
    """The simulated specimen is weighed in place of the protocol's, which has other voids."""
    gravity = specimen.specific_gravity or _USUAL_SPECIFIC_GRAVITY
    saturation = first_saturation(soil, rig.description.ceramic is not None)
    phases = Phases.of_soil(
        specimen.area * specimen.height, soil.state.void_ratio, saturation, gravity
    )
    weighings = {"mass": phases.dry_mass_g + phases.water_g, "water_content": phases.water_content}
    return specimen.model_copy(update=weighings | {"specific_gravity": gravity})


def _new_folder(protocol_name: str) -> Path:
    name = f"{re.sub(r'[^0-9A-Za-z_-]+', '-', protocol_name)}-{datetime.now():%Y%m%d-%H%M%S}"
    folders = (Path("runs", name if n == 1 else f"{name}-{n}") for n in count(1))
    return next(folder for folder in folders if not folder.exists())

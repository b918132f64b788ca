"""A technician's habits, each met with its own fix."""

import pytest

from triaxctl.inputs import units
from triaxctl.inputs.errors import BadValue


@pytest.mark.parametrize("typed", ["0.1 mm/min", "0.05 in/min"])
def test_a_frames_speed_given_as_a_strain_rate(typed):
    with pytest.raises(BadValue) as refusal:
        units.parse(typed, units.STRAIN_RATE)
    assert "Divide the speed by the height" in refusal.value.fix


def test_a_specimens_key_set_as_amend_takes_it(cli):
    done = cli("check", "uu", "--set", "id=A")
    assert done.exit_code == 2
    assert "Write specimen.id," in done.output


def test_a_condition_written_as_a_formula(cli, protocol_of):
    done = cli("check", protocol_of({"kind": "creep", "duration": "1 h", "until": "q > 5"}))
    assert done.exit_code == 2
    assert '[{ quantity = "q", above = "50 kPa" }]' in done.output

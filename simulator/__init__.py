"""A specimen in an imperfect rig, behind the same roles as real instruments."""

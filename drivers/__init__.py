"""Device roles and the rig file."""

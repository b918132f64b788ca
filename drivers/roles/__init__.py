"""All that the controller may know of a rig: its devices' roles and its description."""

"""The tick, the control law, stages and safety."""

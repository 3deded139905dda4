"""A person as the actuator: cues instead of commands. Nothing here can make a frame."""

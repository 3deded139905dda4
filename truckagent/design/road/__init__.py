"""The light planner: a table made beforehand, and redesign within a run."""

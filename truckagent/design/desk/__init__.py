"""The exact planner: search, polish and bounds. It takes seconds."""

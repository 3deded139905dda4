"""The truck as the 10 ms loop sees it, for the safety checks and the controller alike."""

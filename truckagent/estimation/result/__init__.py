"""The mass, its interval, its status and the advice that goes with it."""

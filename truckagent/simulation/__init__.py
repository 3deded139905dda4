"""A truck that speaks J1939."""

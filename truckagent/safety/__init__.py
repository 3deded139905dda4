"""All that decides whether we may command. A reviewer starts at supervisor.py."""

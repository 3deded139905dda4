"""Text, CSV and TOML as people save them, and writing that loses nothing."""

"""The record of loads and tickets: in SQLite, as JSON and as CSV; and how tickets come in."""

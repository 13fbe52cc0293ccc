"""The service: its loop, journal, health and status server."""

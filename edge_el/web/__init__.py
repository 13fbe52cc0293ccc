"""The web application: routes, templates and static files."""

"""Failures that a user can mend. Each message names the cause and, where known, the fix."""


class EdgeElError(Exception):
    """Base of every failure that is reported as a message instead of a traceback."""


class ConfigError(EdgeElError):
    """A config file, an option or a file that one of them names cannot be used."""


class FrameError(EdgeElError):
    """An image cannot be read, or is not fit to judge."""


class ModelError(EdgeElError):
    """A model bundle is missing, damaged or cannot run here."""


class DataError(EdgeElError):
    """A data set, table or curve file cannot be used."""

"""The status page and the report, which share one look and load nothing from outside."""

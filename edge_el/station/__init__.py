"""The loop of a running station: capture, judge, announce, reload and watch."""

"""The maths behind the darkness and defect-pixel checks: plain functions on arrays."""

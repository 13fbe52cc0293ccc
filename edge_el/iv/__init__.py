"""I-V curves: reading tracer files, their figures, the single-diode fit and the plot."""

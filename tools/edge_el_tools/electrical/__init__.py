"""Simulating, training and measuring the electrical diagnosis."""

"""Train, export and measure the thermal classifiers."""

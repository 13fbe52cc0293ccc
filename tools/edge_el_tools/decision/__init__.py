"""Fits the decision of a bundle: the weights of the evidence, and every limit with them."""

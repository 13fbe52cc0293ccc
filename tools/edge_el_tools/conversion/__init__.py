"""From a trained float network to the int8 files of a bundle."""

"""From the counts to the corners of each cell, and the reasons to doubt a grid."""

"""`edge-el-tools build`: from public inputs to a finished bundle."""

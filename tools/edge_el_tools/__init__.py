"""Workstation tools for edge-el. Only the `edge-el-tools` command is public."""

"""The station as an OPC UA vision system. docs/protocols.md says what a client finds."""

import importlib.util

from edge_el.errors import ConfigError

if not importlib.util.find_spec("asyncua"):
    raise ConfigError("opcua needs asyncua; run: pip install 'asyncua>=2.1,<2.2'")

from edge_el.outputs.opcua.output import OpcuaOutput, probe

__all__ = ["OpcuaOutput", "probe"]

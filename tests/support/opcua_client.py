"""node-opcua, which shares no code with the server, as a PLC or an MES."""

import json
import os
import subprocess
from functools import partial
from pathlib import Path

from real_data import skip_or_fail
from station_rig import needed_tool, until

PACKAGES = "node-opcua-client@2.157.0 node-opcua-nodesets@2.185.0"
AUTOMATIC = "VisionSystem.VisionStateMachine.AutomaticModeStateMachine"
VERDICT_TAGS = ("Sequence", "PartId", "Verdict", "Grade", "AnsweredTrigger")


def node_modules():
    folder = Path(os.environ.get("EDGE_EL_NODE_OPCUA", ""), "node_modules")
    if not (folder / "node-opcua-client").is_dir():
        skip_or_fail(f"needs `npm install --prefix DIR {PACKAGES}`, and EDGE_EL_NODE_OPCUA=DIR")
    return folder.absolute()


class Refused(Exception):
    pass


class Client:
    """Its other methods are the commands in opcua_client.cjs."""

    def __init__(self, folder):
        environment = os.environ | {"NODE_PATH": str(node_modules()), "HOME": str(folder)}
        self.process = subprocess.Popen(
            [needed_tool("node"), Path(__file__).with_suffix(".cjs"), folder / "pki"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            text=True,
        )

    def __getattr__(self, command):
        return partial(self._ask, command)

    def log_in(self, port, user="", password="", mode="None", policy="None"):
        self.connect(f"opc.tcp://127.0.0.1:{port}", user, password, mode, policy)
        return self

    def start_job(self, part_id, product="", recipe="", measurement=""):
        return self.call(f"{AUTOMATIC}.StartSingleJob", measurement, part_id, recipe, product, [])

    def result(self, result_id):
        return self.call("VisionSystem.ResultManagement.GetResultById", result_id, 0)[1:]

    def wait_for(self, count):
        return until(lambda: len(events := self.events()) >= count and events, f"{count} events")

    def close(self):
        self.process.kill()
        self.process.communicate()

    def _ask(self, *words):
        print(json.dumps(words), file=self.process.stdin, flush=True)
        reply = json.loads(self.process.stdout.readline())
        if "error" in reply:
            raise Refused(reply["error"])
        return reply["value"]

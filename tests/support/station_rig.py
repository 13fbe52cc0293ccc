"""The parts around a station: a real broker, a subscriber, a PLC on a pty, and the process."""

import getpass
import http.client
import json
import os
import re
import select
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
import tty
import uuid
from contextlib import suppress
from functools import reduce
from pathlib import Path
from urllib.parse import unquote, urlsplit

import cv2
import paho.mqtt.client as paho
import yaml
from real_data import skip_or_fail

PATIENCE_S = 90
LONG_RUN = bool(os.environ.get("EDGE_EL_LONG"))
QUICK_MODEL = {"name": "lite0-v1", "threads": 1}  # for tests of many parts, or of many starts
# The model runs, but dark area alone decides, so no test of a fault depends on its quality.
BY_DARK_AREA = {"cell": {"max_score": None}, "module": {"max_defective_share": None}}


def command():
    """CI names the command of an installed wheel."""
    return shlex.split(os.environ.get("EDGE_EL_COMMAND", "")) or [sys.executable, "-m", "edge_el"]


def until(condition, what="the condition", patience=PATIENCE_S):
    give_up = time.monotonic() + patience
    while not (found := condition()):
        assert time.monotonic() < give_up, f"waited in vain for {what}"
        time.sleep(0.02)
    return found


def png(pixels):
    return cv2.imencode(".png", pixels)[1].tobytes()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def tool(*names):
    path = os.pathsep.join([os.environ["PATH"], "/usr/sbin", str(Path(sys.executable).parent)])
    return next(filter(None, (shutil.which(name, path=path) for name in names)), None)


def needed_tool(*names):
    return tool(*names) or skip_or_fail(f"needs {names[0]}")


class Broker:
    """Mosquitto on loopback, or amqtt where that is missing and the test needs nothing special."""

    def __init__(self, folder, settings=None):
        self.folder, self.port, self.process = folder, free_port(), None
        folder.mkdir(parents=True, exist_ok=True)
        if mosquitto := (tool if settings is None else needed_tool)("mosquitto"):
            self._config = folder / "mosquitto.conf"
            lines = [
                f"user {getpass.getuser()}",
                "persistence true",
                f"persistence_location {folder}/",
                "max_queued_messages 0",
                f"listener {self.port} 127.0.0.1",
                *(settings or ["allow_anonymous true"]),
            ]
            self._config.write_text("\n".join(lines) + "\n")
        else:
            self._config = folder / "amqtt.yaml"
            listener = {"type": "tcp", "bind": f"127.0.0.1:{self.port}"}
            login = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
            self._config.write_text(
                yaml.safe_dump({"listeners": {"default": listener}, "plugins": login})
            )
        self._program = mosquitto or needed_tool("amqtt")

    @property
    def section(self):
        return {"host": "127.0.0.1", "port": self.port}

    def start(self):
        with (self.folder / "broker.log").open("ab") as log:
            arguments = [self._program, "-c", self._config]
            self.process = subprocess.Popen(arguments, stdout=log, stderr=log)
        until(self._listens, "the broker")
        return self

    def close(self):
        if self.process:
            self.process.send_signal(signal.SIGCONT)
            self.process.terminate()
            self.process.wait(PATIENCE_S)

    def _listens(self):
        assert self.process.poll() is None, (self.folder / "broker.log").read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


class Subscriber:
    """Keeps its session, as a plant's consumer should."""

    def __init__(self, broker, login=None, tls=None):
        self.messages = []
        subscribed = threading.Event()
        version = paho.CallbackAPIVersion.VERSION2
        self.client = paho.Client(version, uuid.uuid4().hex[:20], clean_session=False)
        self.client.on_connect = lambda client, *_: client.subscribe("edge-el/#", qos=1)
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.on_message = lambda _c, _d, message: self.messages.append(message)
        self.client.reconnect_delay_set(1, 1)
        if login:
            self.client.username_pw_set(*login)
        if tls:
            self.client.tls_set(*map(str, tls))
        self.client.connect("127.0.0.1", broker.port)
        self.client.loop_start()
        assert subscribed.wait(PATIENCE_S)

    def payloads(self, kind):
        return [m.payload.decode() for m in list(self.messages) if m.topic.endswith(f"/{kind}")]

    def results(self):
        """In order of first arrival. A repeat must be the very same message."""
        results = [json.loads(payload) for payload in dict.fromkeys(self.payloads("result"))]
        assert len({result["id"] for result in results}) == len(results)
        return results

    def wait_for(self, count):
        until(lambda: len(set(self.payloads("result"))) >= count, f"{count} results on MQTT")
        return self.results()

    def publish(self, topic, payload, retain=False):
        self.client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(PATIENCE_S)

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()


class Plc:
    """The far end of a pty, under a name that stays when it is plugged in again."""

    def __init__(self, path, reading=True):
        self.path, self.reading = path, reading
        self.received = b""
        self.line_came = threading.Event()
        self.plug_in()

    @property
    def section(self):
        return {"port": str(self.path)}

    def plug_in(self):
        self.master, self._slave = os.openpty()
        tty.setraw(self._slave)
        self.path.symlink_to(os.ttyname(self._slave))
        self._plugged = True
        self._thread = threading.Thread(target=self._read, daemon=True)
        self._thread.start()

    def close(self):
        if self._plugged:
            self._plugged = False
            self._thread.join()
            self.path.unlink()
            os.close(self.master)
            os.close(self._slave)

    def send(self, data):
        while data:
            data = data[os.write(self.master, data) :]

    def trigger(self, part_id=""):
        self.send(f"TRIGGER,{part_id}\r\n".encode())

    def lines(self):
        """The fields of each whole line, whose checksum is checked as a PLC would."""
        found = []
        for line in filter(None, self.received.split(b"\r\n")[:-1]):
            body, checksum = line.removeprefix(b"$").split(b"*")
            assert int(checksum, 16) == reduce(lambda a, b: a ^ b, body), line
            found.append(body.decode().split(","))
        return found

    def verdicts(self):
        """(sequence, part id, verdict)"""
        return [(int(f[1]), unquote(f[2]), f[3]) for f in self.lines() if f[0] == "RESULT"]

    def wait_for(self, count):
        until(lambda: self.received.count(b"$RESULT") >= count, f"{count} verdicts on serial")
        return until(lambda: self.verdicts()[count - 1 :] and self.verdicts())

    def _read(self):
        while self._plugged:
            if not self.reading:
                time.sleep(0.02)
            elif select.select([self.master], [], [], 0.05)[0]:
                self.received += os.read(self.master, 65536)
                self.line_came.set()


class StationProcess:
    """`edge-el run` in a folder of its own, with this object in systemd's place."""

    def __init__(self, folder, **keys):
        self.folder, self.process = folder, None
        self.incoming, self.state = folder / "incoming", folder / "state"
        self.config = folder / "station.yaml"
        self.incoming.mkdir(parents=True)
        self.environment, self.wrapper, self.notices = {}, [], []
        self._systemd = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._address = f"@edge-el-test-{uuid.uuid4().hex}"
        self._systemd.bind("\0" + self._address[1:])
        self._systemd.setblocking(False)
        defaults = {
            "station": "line1",
            "state_dir": "state",
            "camera": {"kind": "folder", "path": "incoming", "settle_s": 0},
            "layout": "cell",
            "model": {"threads": 1},
            "recipe": BY_DARK_AREA,
            "status": {"port": 0},
        }
        trigger = keys.get("trigger", "free")
        if trigger != "free":  # most tests show one picture many times
            trigger = {"kind": trigger} if isinstance(trigger, str) else trigger
            keys["trigger"] = {"allow_repeats": True} | trigger
        self.config.write_text(yaml.safe_dump(defaults | keys))

    @property
    def log(self):
        return (self.folder / "station.log").read_text()

    def launch(self):
        self.told_systemd().clear()
        with (self.folder / "station.log").open("ab") as log:
            self.process = subprocess.Popen(
                [*self.wrapper, *command(), "run", "--config", self.config],
                cwd=self.folder,
                env=os.environ | self.environment | {"NOTIFY_SOCKET": self._address},
                stdout=log,
                stderr=log,
            )
        return self

    def start(self):
        self.launch()
        until(lambda: "READY=1" in self.told_systemd() or self.process.poll() is not None)
        assert self.process.poll() is None, self.log
        return self

    def told_systemd(self):
        with suppress(BlockingIOError):
            while True:
                self.notices.append(self._systemd.recv(4096).decode())
        return self.notices

    def stop(self):
        self.process.terminate()
        assert self.process.wait(PATIENCE_S) == 0, self.log
        assert "Traceback" not in self.log

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def close(self):
        self.kill()
        self._systemd.close()

    def drop(self, name, picture):
        (self.folder / "arriving").write_bytes(picture)
        (self.folder / "arriving").rename(self.incoming / name)

    def present(self, name, picture):
        """Put a part under the folder camera, once the station waits for one."""
        until(lambda: self.health()["state"] == "busy", "the trigger")
        time.sleep(0.05)  # file times are coarser than the trigger's clock
        self.drop(name, picture)

    def cli(self, *words):
        return subprocess.run(
            [*command(), *words, "--config", self.config],
            cwd=self.folder,
            env=os.environ | self.environment,
            capture_output=True,
            text=True,
            timeout=10 * PATIENCE_S,
        )

    def journal(self):
        """The results as they were announced."""
        from edge_el.archive.journal_queries import read_results  # earlier releases lack it

        return list(read_results(self.state))

    @property
    def url(self):
        def announced():
            return [notice for notice in self.told_systemd() if re.search("https?://", notice)]

        return until(announced, "the status page's address")[-1].split()[-1]

    def request(self, path, method="GET", headers=()):
        connection = http.client.HTTPConnection(urlsplit(self.url).netloc, timeout=PATIENCE_S)
        try:
            connection.request(method, path, headers=dict(headers))
            reply = connection.getresponse()
            return reply.status, reply.read().decode()
        finally:
            connection.close()

    def health(self):
        return json.loads(self.request("/health")[1])

    def problem(self, component):
        return self.health()["problems"].get(component)

    def wait_for(self, count):
        until(lambda: self.health()["sequence"] >= count, f"part {count}")

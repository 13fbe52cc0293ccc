"""A program's view of a station's web application."""

import http.client
import json
from types import SimpleNamespace
from urllib.parse import urlsplit

from station_rig import PATIENCE_S

from edge_el.web.accounts import Accounts

PASSWORD = "correct horse"


class Client:
    def __init__(self, station, tls=None, **headers):
        self._address, self._tls, self.headers = urlsplit(station.url).netloc, tls, headers

    @classmethod
    def with_token(cls, station, name="mes", tls=None):
        return cls(station, tls, Authorization=f"Bearer {Accounts(station.state).new_token(name)}")

    def call(self, method, path, body=None, **headers):
        connection = http.client.HTTPConnection(self._address, timeout=PATIENCE_S)
        if self._tls:
            connection = http.client.HTTPSConnection(self._address, context=self._tls)
        data = body if isinstance(body, bytes | None) else json.dumps(body)
        try:
            headers = {"Content-Type": "application/json", **self.headers, **headers}
            connection.request(method, path, data, headers)
            reply = connection.getresponse()
            data = reply.read()
        finally:
            connection.close()
        document = json.loads(data) if reply.headers["Content-Type"] == "application/json" else None
        return SimpleNamespace(status=reply.status, headers=reply.headers, data=data, json=document)

    def get(self, path):
        return self.call("GET", path)

    def parts(self, query=""):
        return self.get(f"/api/parts?{query}").json["parts"]

    def log_in(self, name, password=PASSWORD, **more):
        reply = self.call("POST", "/api/login", {"name": name, "password": password, **more})
        if reply.status == 200:
            self.headers["Cookie"] = reply.headers["Set-Cookie"].split(";")[0]
            self.headers["X-CSRF-Token"] = reply.json["csrf_token"]
        return reply

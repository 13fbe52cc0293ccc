"""What a program and a browser ask of the web application, on the station of a recorded journal."""

import subprocess
from types import SimpleNamespace

import observe
from released import key_types
from station_rig import command, until

PERSON, PASSWORD = "Zo\N{LATIN SMALL LETTER E WITH DIAERESIS}", "correct horse"
PAGES = ("/", "/login", "/review", "/history", "/parts/{2}", "/parts/{2}/record", "/openapi.json")
SEARCHES = (
    "",
    "search=m-",
    "part_id=M-4.png",
    "verdict=fail&verdict=error",
    "since=2020-01-01&until=2099-01-01",
    "until=2020-01-01",
    "product=m12",
    "grade=B",
    "defect=dead_cell",
    "review=done",
    "review=waiting&verdict=fail",
    "limit=2",
    "before=3",
)


def client(station, token=None):
    from web_client import Client  # the first release has no web application

    return Client(station, **({"Authorization": f"Bearer {token}"} if token else {}))


def part_ids(station):
    """The id of each result, at the place of its sequence number."""
    until(lambda: client(station).get("/api/parts").json["complete"], "the search index")
    return [None, *(part["id"] for part in reversed(client(station).parts()))]


def add_accounts_and_reviews(station):
    """Part 2 gets two reviews, and part 4 one that is undone. Returns the program's token."""
    adding = [*command(), "users", "add", PERSON, "--config", station.config]
    subprocess.run(adding, input=PASSWORD.encode(), check=True)
    token = observe.run("edge-el", "users", "token", "mes", "--config", station.config)[1].strip()
    program, person, ids = client(station, token), client(station), part_ids(station)
    person.log_in(PERSON, PASSWORD)
    marks = {"cells": {"A2": "crack", "C1": "sound"}, "comment": 'Riss, "quer"\nprüfen'}
    for who, method, sequence, body in (
        (program, "POST", 2, {"verdict": "pass"}),
        (person, "POST", 2, {"verdict": "fail", **marks}),
        (person, "POST", 4, {"verdict": "fail"}),
        (person, "DELETE", 4, None),
    ):
        assert who.call(method, f"/api/parts/{ids[sequence]}/review", body).status == 200
    return token


def answers(station, token):
    """For each request, its status and type, and the keys and lasting values of its answer."""
    ids, found = part_ids(station), {}
    callers = SimpleNamespace(
        anyone=client(station), program=client(station, token), person=client(station)
    )

    def note(name, reply, *lasting):
        found[name] = {"status": reply.status, "type": reply.headers.get_content_type()}
        if reply.json is not None and name != "anyone GET /openapi.json":
            found[name] |= {key: reply.json[key] for key in lasting}
            found[name]["keys"] = {} if lasting else key_types([reply.json])

    def ask(who, method, path, body=None, *lasting, label=""):
        reply = getattr(callers, who).call(method, path.format(*ids), body)
        note(f"{who} {method} {path} {label}".strip(), reply, *lasting)

    for path in (*PAGES, "/api/parts", "/api/parts/{2}", "/api/parts/absent", "/absent"):
        ask("anyone", "GET", path)
    for path in ("{1}/frame", "{2}/frame", "{2}/view", "{2}/overlay"):
        ask("anyone", "GET", f"/api/parts/{path}")
    for search in SEARCHES:
        page = callers.anyone.get(f"/api/parts?{search}").json
        numbers = [part["number"] for part in page["parts"]]
        found[f"search {search}"] = {"numbers": numbers, "next": page["next"]}
    for query in ("", "?excel=comma", "?excel=semicolon", "?excel=other"):
        ask("anyone", "GET", f"/api/parts.csv{query}")
    ask("anyone", "GET", "/api/parts?limit=501")
    ask("program", "GET", "/api/statistics", None, "verdicts", "positions", "complete")
    figures = callers.anyone.get("/api/statistics").json
    found["statistics"] = key_types([{key: figures[key] for key in ("days", "shifts")}])
    found["statistics"]["dead cells"] = figures["defects"]["dead_cell"]

    note("wrong password", callers.person.log_in(PERSON, "not the password"))
    note("login", callers.person.log_in(PERSON, PASSWORD))
    review, lasting = (
        "/api/parts/{1}/review",
        ("verdict", "machine_verdict", "by", "cells", "comment"),
    )
    ask("anyone", "POST", review, {"verdict": "fail"})
    ask("program", "POST", review, {"verdict": "perhaps"}, label="bad verdict")
    ask("program", "POST", review, {"verdict": "fail", "cells": {"Z9": "crack"}}, label="bad cell")
    marks = (
        "sound",
        "crack",
        "break",
        "finger",
        "solder",
        "scratch",
        "dark_area",
        "dead_cell",
        "other",
    )
    cells = {f"{'ABC'[n // 4]}{n % 4 + 1}": mark for n, mark in enumerate(marks)}
    ask("program", "POST", review, {"verdict": "fail", "cells": cells, "comment": "x"}, *lasting)
    ask("person", "POST", review, {"verdict": "pass"}, *lasting)
    ask("person", "DELETE", review, None, *lasting)
    ask("person", "DELETE", review, None, *lasting, label="of another")
    ask("program", "DELETE", review, label="of none")
    ask("program", "POST", "/api/parts/{4}/review", {"verdict": "pass"})
    ask("program", "POST", "/api/drift/accept")
    ask("person", "POST", "/api/logout")
    ask("person", "POST", review, {"verdict": "pass"}, label="logged out")
    return found

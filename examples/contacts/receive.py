#!/usr/bin/env python3
"""A webhook that prints the exposed machines after each change: receive.py PORT."""

import json
import sys
from http.server import BaseHTTPRequestHandler, HTTPServer

exposed: set[str] = set()


def names(bindings: list[dict[str, dict[str, str]]]) -> set[str]:
    return {binding["machine"]["value"].rsplit("/", 1)[-1] for binding in bindings}


class Webhook(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        # A message may come twice. That does no harm here, since the rows are distinct.
        if message["event"] == "initial":
            exposed.clear()
            exposed.update(names(message["results"]["bindings"]))
        else:
            exposed.difference_update(names(message["deletions"]))
            exposed.update(names(message["additions"]))
        print(f"epoch {message['epoch']}: {', '.join(sorted(exposed)) or 'none'}", flush=True)
        self.send_response_only(204)
        self.end_headers()


HTTPServer(("127.0.0.1", int(sys.argv[1])), Webhook).serve_forever()

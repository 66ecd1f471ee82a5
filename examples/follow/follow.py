#!/usr/bin/env python3
"""Print a view's rows, and then each change to them: follow.py http://localhost:7878/views/NAME"""

import json
import sys
from collections.abc import Iterator
from urllib.request import urlopen


def changes(view: str) -> Iterator[tuple[str, dict[str, str]]]:
    """Each row that comes or goes, with `+` or `-`, until the server ends the stream."""
    event = ""
    with urlopen(f"{view}/changes") as lines:
        for line in lines:
            field, _, value = line.decode().rstrip("\n").partition(": ")
            if field == "event":
                event = value
            elif field == "data" and event == "error":
                sys.exit(json.loads(value)["statusText"])
            elif field == "data" and event in ("initial", "update"):
                data = json.loads(value)
                added = data["results"]["bindings"] if event == "initial" else data["additions"]
                for sign, bindings in [("-", data.get("deletions", [])), ("+", added)]:
                    yield from ((sign, {name: term["value"] for name, term in row.items()}) for row in bindings)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    for sign, row in changes(sys.argv[1]):
        print(sign, json.dumps(row), flush=True)

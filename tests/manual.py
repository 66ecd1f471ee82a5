#!/usr/bin/env python3
"""Run the commands of the README and the manual: manual.py SPARFLOW.

A page's `sh` blocks run in turn in one shell, in a folder that has the examples. What a block prints
must be the `text` block after it, if there is one. The port is changed to a free one.
"""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PAGES = ["README.md", "docs/tutorial.md", "docs/functions.md", "docs/rules.md", "docs/shapes.md"]
END = "end of block\n"
# `.ci/run` and install.sh run what cargo and pip are asked to. A reader waits for a server to start.
PRELUDE = """set -e
cargo() { :; }; pip() { :; }
curl() { command curl --fail-with-body --no-progress-meter --retry 20 --retry-delay 1 --retry-connrefused "$@"; }
"""


def blocks(page):
    """Each block of commands, with what it must print, if the page says so."""
    found = [*re.findall(r"^```(\w*)\n(.*?)^```", page, re.DOTALL | re.MULTILINE), ("", "")]
    pairs = zip(found, found[1:], strict=False)
    return [(text, shown if after == "text" else None) for (language, text), (after, shown) in pairs if language == "sh"]


def check(name, sparflow):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])
    steps = blocks((ROOT / name).read_text().replace("7878", port))
    assert any(shown for _, shown in steps), f"{name} shows no output"
    script = PRELUDE + "".join(f"{text}\nprintf '\\n{END}'\n" for text, _ in steps)
    environment = os.environ | {"PATH": f"{sparflow.parent}:{os.environ['PATH']}", "SPARFLOW_BIND": f"127.0.0.1:{port}"}
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as output:
        shutil.copytree(ROOT / "examples", Path(folder, "examples"))
        shell = subprocess.Popen(["bash", "-c", script], cwd=folder, env=environment, stdout=output, start_new_session=True)
        try:
            shell.wait(timeout=120)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
        output.seek(0)
        printed = output.read().split(END)[:-1]
    assert len(printed) == len(steps), f"{name}: this failed:\n{steps[len(printed)][0]}"
    for (text, shown), found in zip(steps, printed, strict=True):
        assert shown is None or found.split() == shown.split(), f"{name}:\n{text}prints\n{found}"
    print(f"{name}: {len(steps)} blocks of commands work")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    for page in PAGES:
        check(page, Path(sys.argv[1]).resolve())

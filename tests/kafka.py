#!/usr/bin/env python3
"""Kafka sources and sinks against Tansu and librdkafka's mock cluster, on loopback: kafka.py SPARFLOW [TEST...]."""

import json
import os
import random
import re
import socket
import ssl
import struct
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from http.client import HTTPConnection
from pathlib import Path

from confluent_kafka import Consumer, Producer, TopicPartition

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT / "benches"))
from brokers import PATCH, broker, free_port, produce, tansu  # noqa: E402

QUERY = "application/sparql-query"
SASL_HANDSHAKE, API_VERSIONS, SASL_AUTHENTICATE, AUTHENTICATION_FAILED = 17, 18, 36, 58


def eventually(condition, explain=lambda: "it never came true"):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, explain()
        time.sleep(0.02)


@contextmanager
def running(*command, **settings):
    with subprocess.Popen(command, text=True, **settings) as process:
        try:
            yield process
        finally:
            process.kill()


class Server:
    def __init__(self, port):
        self.port = port

    def send(self, method, path, body=None, content_type=PATCH):
        connection = HTTPConnection("127.0.0.1", self.port)
        connection.request(method, path, body, {"Content-Type": content_type, "Accept": "application/sparql-results+json"})
        reply = connection.getresponse()
        text = reply.read().decode()
        assert reply.status < 300, text
        return text

    def values(self, query):
        rows = json.loads(self.send("POST", "/sparql", query, QUERY))["results"]["bindings"]
        return sorted(cell["value"] for row in rows for cell in row.values())

    def objects(self):
        return self.values("SELECT ?o { { ?s ?p ?o } UNION { GRAPH ?g { ?s ?p ?o } } }")

    def source(self):
        return json.loads(self.send("GET", "/streams"))["sources"][0]

    def wait_for(self, **expected):
        eventually(lambda: expected.items() <= self.source().items(), self.source)
        return self.source()

    def wait_for_offsets(self, total):
        eventually(lambda: sum(partition["offset"] for partition in self.source()["partitions"]) >= total, self.source)

    def epoch(self):
        return int(re.search(r"^sparflow_epoch (\d+)", self.send("GET", "/metrics"), re.MULTILINE)[1])


@contextmanager
def serving(*options, **environment):
    """A server, which is killed at the end."""
    command = [SPARFLOW, "serve", "--bind", "127.0.0.1:0", "--workers", "2", *options]
    with running(*command, stderr=subprocess.PIPE, env=os.environ | environment) as process:
        port = next(int(line.rsplit(":", 1)[1]) for line in process.stderr if "listening on" in line)
        yield Server(port)


@contextmanager
def mock_cluster(*topics):
    """Three brokers, on which a topic has four partitions."""
    owner = Producer({"test.mock.num.brokers": 3, "log_level": 0})
    for topic in topics:
        owner.list_topics(topic, timeout=10)
    yield ",".join(f"{it.host}:{it.port}" for it in owner.list_topics(timeout=10).brokers.values())


@contextmanager
def tansu_cluster(*topics):
    with broker() as address:
        for topic in topics:
            tansu(address, "topic", "create", topic, "--partitions", "4")
        yield address


def triple(value):
    return f'<x:s> <x:p> "{value}" .\n'


def test_formats_and_compression():
    for cluster in (tansu_cluster, mock_cluster):
        with cluster("in") as address, serving("--source", f"kafka://{address}/in") as server:
            codecs = ["gzip", "lz4", "snappy", "zstd"]
            for partition, codec in enumerate(codecs):
                produce(address, "in", [triple(codec) * 50], partition=partition, compression_type=codec)
            produce(address, "in", ['<x:s> <x:p> "quad" <x:g> .', None])
            produce(address, "in", ["<x:s> <x:p> 'turtle', 'gone' ."], "Text/Turtle; charset=utf-8")
            produce(address, "in", [f"TX .\nD {triple('gone')}TC .\nTX .\nA {triple('patch')}TC .\n"], PATCH)
            server.wait_for(messages=8, lag=0, state="live")
            assert (server.objects(), server.epoch()) == (sorted([*codecs, "quad", "turtle", "patch"]), 8)


def test_each_message_once_across_kills():
    # Each message makes a new blank node, so one that came twice would show.
    messages = [f'_:b <x:p> "{number}" .' for number in range(6000)]
    for cluster in (tansu_cluster, mock_cluster):
        with cluster("in") as address:
            options, rounds = ["--store", cluster.__name__, "--source", f"kafka://{address}/in"], 6
            chance = random.Random(1)
            for turn in range(rounds):
                for partition in range(4):
                    produce(address, "in", messages[turn::rounds][partition::4], partition=partition, batch_num_messages=40)
                with serving(*options) as server:
                    server.wait_for_offsets(turn * 1000 + chance.randrange(700))
            with serving(*options) as server:
                server.wait_for_offsets(len(messages))
                assert (server.objects(), server.epoch()) == (sorted(map(str, range(len(messages)))), len(messages))


def test_a_bad_message_stops_the_source_or_is_skipped():
    shapes = "PREFIX sh: <http://www.w3.org/ns/shacl#> [] sh:targetObjectsOf <x:p> ; sh:maxLength 5 ."
    with tansu_cluster("in") as address:
        options = ["--store", "db", "--source", f"kafka://{address}/in"]
        with serving(*options) as server:
            server.send("PUT", "/shapes/short?enforce=true", shapes, "text/turtle")
            half_good = f"TX .\nA {triple('half')}TC .\nTX .\nA {triple('too long')}TC .\n"
            produce(address, "in", [f"A {triple('first')}", half_good, f"A {triple('half')}nonsense"], PATCH, partition=2)
            error = server.wait_for(state="stopped")["error"]
            assert "partition 2, offset 1" in error and "refused" in error and server.objects() == ["first"], error
        produce(address, "in", ["{}"], "application/x-unknown", partition=2)
        produce(address, "in", [triple("last")], partition=2)
        with serving(*options, "--lenient") as server:
            server.wait_for(messages=1, skipped=3)
            assert server.objects() == ["first", "last"]
            assert f'sparflow_source_skipped_total{{source="kafka://{address}/in"}} 3' in server.send("GET", "/metrics")
        watch = [SPARFLOW, "watch", "-e", "SELECT * { ?s ?p ?o }", "--count", "--source", f"kafka://{address}/in"]
        run = subprocess.run(watch, capture_output=True, text=True, timeout=60)
        assert (run.returncode, run.stdout.split()) == (1, ["0", "1", "2", "3"]), run
        assert "partition 2, offset 2: message:2:1" in run.stderr, run


def test_lost_offsets_are_an_error():
    with mock_cluster("in") as address:
        url = f"kafka://{address}/in"
        produce(address, "in", [triple("first")])
        with serving("--store", "db", "--source", url) as server:
            server.wait_for(messages=1)
        # The mock cluster keeps only the last few megabytes of a partition.
        produce(address, "in", [f"# {'x' * 500_000}"] * 20 + [triple("last")])
        with serving("--store", "db", "--source", url) as server:
            assert "partition 0, offset 1: the broker no longer has it" in server.wait_for(state="stopped")["error"]
            assert server.objects() == ["first"]
        with serving("--store", "db", "--source", f"{url}?skip-lost=true") as server:
            server.wait_for_offsets(22)
            assert server.objects() == ["first", "last"]
    # On another broker the topic starts again, and so ends before the stored offset.
    with tansu_cluster("in") as address, serving("--store", "db", "--source", f"kafka://{address}/in") as server:
        assert "partition 0, offset 22" in server.wait_for(state="stopped")["error"]


class Gateway:
    """Stands before a Tansu broker with one message, to add what that lacks: TLS, a login by PLAIN, and outages."""

    def __init__(self, tls=None, login=None):
        self.tls, self.login, self.is_down = tls, login, False

    @contextmanager
    def open(self):
        with socket.create_server(("127.0.0.1", 0)) as listener:
            self.port, own_port = free_port(), listener.getsockname()[1]
            threading.Thread(target=self.accept, args=[listener], daemon=True).start()
            with broker(port=self.port, advertised_port=own_port):
                guards, self.tls, self.login, address = (self.tls, self.login), None, None, f"127.0.0.1:{own_port}"
                tansu(address, "topic", "create", "in", "--partitions", "1")
                produce(address, "in", [triple("first")])
                self.tls, self.login = guards
                yield address

    def accept(self, listener):
        with suppress(OSError):
            while True:
                threading.Thread(target=self.relay, args=[listener.accept()[0]], daemon=True).start()

    def relay(self, client):
        def frame(stream):
            return stream.read(struct.unpack(">i", stream.read(4))[0])

        with suppress(OSError, struct.error), socket.create_connection(("127.0.0.1", self.port)) as inner:
            with self.tls.wrap_socket(client, server_side=True) if self.tls else client as outer:
                requests, replies, is_known = outer.makefile("rb"), inner.makefile("rb"), not self.login
                while (request := frame(requests)) and not self.is_down:
                    kind, correlation = struct.unpack(">h", request[:2])[0], request[4:8]
                    if kind == SASL_HANDSHAKE:
                        reply = correlation + struct.pack(">hih5s", 0, 1, 5, b"PLAIN")
                    elif kind == SASL_AUTHENTICATE:
                        is_known = request.endswith(self.login + b"\0")
                        reply = correlation + struct.pack(">bhbbqb", 0, 0 if is_known else AUTHENTICATION_FAILED, 0, 1, 0, 0)
                    elif is_known or kind == API_VERSIONS:
                        inner.sendall(struct.pack(">i", len(request)) + request)
                        reply = frame(replies)
                    else:
                        break
                    outer.sendall(struct.pack(">i", len(reply)) + reply)
                outer.shutdown(socket.SHUT_RDWR)


def test_a_broker_that_is_away_is_retried():
    with (gateway := Gateway()).open() as address:
        with serving("--source", f"kafka://{address}/in?expires-in=1h", "--clock", "wall") as server:
            for turn in range(2):
                gateway.is_down = True
                server.wait_for(state="retrying")
                gateway.is_down = False
                produce(address, "in", [triple(turn)])
                server.wait_for(state="live", messages=turn + 2)
            assert server.objects() == ["0", "1", "first"] and "sparflow_expiring_quads 3" in server.send("GET", "/metrics")


def consume(address, topic, is_complete):
    consumer, messages = Consumer({"bootstrap.servers": address, "group.id": "test", "enable.auto.commit": False}), []
    consumer.assign([TopicPartition(topic, 0, 0)])
    eventually(lambda: messages.extend(consumer.consume(100, 0.1)) or is_complete(messages), lambda: f"{len(messages)} came")
    consumer.close()
    return messages


def test_sinks():
    for cluster in (tansu_cluster, mock_cluster):
        with cluster("rows", "graph") as address:
            sinks = [part for view in ("rows", "graph") for part in ("--sink", view, f"kafka://{address}/{view}")]
            with serving(*sinks) as server, serving("--source", f"kafka://{address}/graph") as copy:
                server.send("PUT", "/views/rows", "SELECT ?o { ?s <x:p> ?o }", QUERY)
                server.send("PUT", "/views/graph", "CONSTRUCT { ?s <x:q> ?o } { ?s <x:p> ?o }", QUERY)
                consume(address, "rows", len)
                server.send("PATCH", "/store", "".join(f"A {triple(f'{number:x>1000}')}" for number in range(1500)))
                server.send("PATCH", "/store", f"D {triple(f'{7:x>1000}')}")
                events = [json.loads(message.value()) for message in consume(address, "rows", lambda all: len(all) == 4)]
                found = [(event["event"], event["epoch"], event.get("part"), event.get("more")) for event in events]
                assert found == [
                    ("initial", 0, None, None),
                    ("update", 1, 1, True),
                    ("update", 1, 2, False),
                    ("update", 2, None, None),
                ]
                assert len(events[1]["additions"] + events[2]["additions"]) == 1500 and len(events[3]["deletions"]) == 1
                eventually(lambda copy=copy, server=server: copy.objects() == server.objects())


def test_tls_and_sasl():
    names = "-subj /CN=broker -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=critical,CA:FALSE"
    request = f"openssl req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem {names}"
    subprocess.run(request.split(), check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain("cert.pem", "key.pem")
    with Gateway(tls, b"\0reader\0right").open() as address:
        source = ["--source", f"kafka://{address}/in?tls=true&sasl=plain"]
        login = {"SSL_CERT_FILE": "cert.pem", "SPARFLOW_KAFKA_USERNAME": "reader", "SPARFLOW_KAFKA_PASSWORD": "right"}
        with serving(*source, **login) as server:
            server.wait_for(messages=1)
        for change, cause in [({"SPARFLOW_KAFKA_PASSWORD": "wrong"}, "Sasl"), ({"SSL_CERT_FILE": os.devnull}, "certificate")]:
            with serving(*source, **login | change) as server:
                source_state = server.wait_for(state="retrying")
                assert cause in source_state["error"] and source_state["messages"] == 0, source_state


def test_the_example():
    example, port = ROOT / "examples/contacts", free_port()
    shown = re.search(r"```text\n(epoch 0: none.*?)```", (ROOT / "docs/streams.md").read_text(), re.DOTALL)[1]
    receive = [sys.executable, example / "receive.py", str(port)]
    with tansu_cluster("connections") as address, running(*receive, stdout=subprocess.PIPE) as receiver:
        streams = ["--source", f"kafka://{address}/connections", "--sink", "exposed", f"http://127.0.0.1:{port}/"]
        with serving("--clock", "patch", *streams) as server:
            server.send("PUT", "/views/exposed", (example / "view.rq").read_text(), QUERY)
            printed = receiver.stdout.readline()
            subprocess.run([sys.executable, example / "produce.py", address], check=True)
            printed += "".join(receiver.stdout.readline() for _ in shown.splitlines()[1:])
            assert printed == shown, printed


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    SPARFLOW = Path(sys.argv[1]).resolve()
    for name in sys.argv[2:] or [name for name in globals() if name.startswith("test_")]:
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            globals()[name]()
        print(f"{name}: passed", flush=True)

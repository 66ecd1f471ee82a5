#!/usr/bin/env python3
"""Send each paragraph of events.rdfp to the topic `connections`: produce.py HOST:PORT. It needs confluent-kafka."""

import sys
from pathlib import Path

from confluent_kafka import Producer

producer = Producer({"bootstrap.servers": sys.argv[1]})
for patch in Path(__file__).with_name("events.rdfp").read_text().split("\n\n"):
    # Order holds only within a partition, so all go to the same one.
    producer.produce("connections", patch, partition=0, headers={"Content-Type": "application/rdf-patch"})
sys.exit("the broker did not take every message" if producer.flush(30) else 0)

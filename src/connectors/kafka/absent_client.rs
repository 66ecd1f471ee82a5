//! Stands in for the client in a build without the `kafka` feature, in which no address parses.

use std::collections::BTreeMap;

use sparflow_compiler::error::{Error, Result};

use super::KafkaAddress;
use super::messages::PartitionEvent;
use crate::connectors::SinkMessage;

const ABSENT: &str = "sparflow was built without its `kafka` feature";

pub(super) enum Consumer {}

pub(in crate::connectors) enum Producer {}

impl Consumer {
    pub fn connect(_: &KafkaAddress, _: BTreeMap<i32, i64>) -> Result<Self> {
        Err(Error::unsupported(ABSENT))
    }

    pub fn next_event(&mut self) -> Result<(i32, PartitionEvent)> {
        match *self {}
    }
}

impl Producer {
    pub fn connect(_: &KafkaAddress) -> Result<Self> {
        Err(Error::unsupported(ABSENT))
    }

    pub fn send(&self, _: &str, _: &[SinkMessage]) -> Result<()> {
        match *self {}
    }
}

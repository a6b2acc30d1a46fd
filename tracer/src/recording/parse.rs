//! Reads one record.

use std::fmt;

use serde::{
    Deserialize, Deserializer,
    de::{self, IgnoredAny, MapAccess, Visitor, value::MapAccessDeserializer},
};
use serde_json::{Map, Value};

use crate::event::{Body, Event, Header, header::FORMAT};

#[expect(clippy::large_enum_variant, reason = "nearly every record is an event")]
pub enum Record {
    Header(Box<Header>),
    /// A header whose format this version does not know.
    Newer(u64),
    Event(Event),
    /// A line of `--json` output that a replay works out afresh.
    Derived,
    /// The last line of `--json` output, with the number of events that it should have.
    Summary {
        events: u64,
    },
    /// A record of an unknown type. One with a sequence number is an event.
    Unknown {
        name: String,
        is_event: bool,
    },
}

const DERIVED: &[&str] = &["finding", "repeat", "dropped", "gap", "note"];

/// Reads an event whose first keys are `type`, `seq` and `time`, without buffering its fields.
struct InOrder<'a>(&'a mut dyn FnMut(String));

fn field<'de, T: Deserialize<'de>, M: MapAccess<'de>>(
    map: &mut M,
    name: &'static str,
) -> Result<T, M::Error> {
    match map.next_key::<&str>()? {
        Some(key) if key == name => map.next_value(),
        _ => Err(de::Error::missing_field(name)),
    }
}

impl<'de> Visitor<'de> for InOrder<'_> {
    type Value = Event;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("an event")
    }

    fn visit_map<M: MapAccess<'de>>(self, mut map: M) -> Result<Event, M::Error> {
        let name: &str = field(&mut map, "type")?;
        let (seq, time) = (field(&mut map, "seq")?, field(&mut map, "time")?);
        let mut note = |path: serde_ignored::Path<'_>| (self.0)(path.to_string());
        let fields = serde_ignored::Deserializer::new(MapAccessDeserializer::new(map), &mut note);
        Ok(Event {
            seq,
            time,
            body: Body::read(name, fields)?,
        })
    }
}

/// Calls `unknown` with the path of each field that it passes over.
pub fn record(bytes: &[u8], unknown: &mut dyn FnMut(String)) -> Result<Record, serde_json::Error> {
    if let Ok(text) = str::from_utf8(bytes) {
        let mut json = serde_json::Deserializer::from_str(text);
        if let (Ok(event), Ok(())) = (json.deserialize_map(InOrder(unknown)), json.end()) {
            return Ok(Record::Event(event));
        }
    }
    // Checked as a whole first, so that bad syntax is not blamed on a field.
    serde_json::from_slice::<IgnoredAny>(bytes)?;
    let mut fields: Map<String, Value> = serde_json::from_slice(bytes)?;
    let Some(Value::String(name)) = fields.shift_remove("type") else {
        return Err(de::Error::missing_field("type"));
    };
    if name == "header" {
        return match fields.get("format").and_then(Value::as_u64) {
            None | Some(0) => Err(de::Error::custom(
                "its `format` is missing, or is not a whole number from 1",
            )),
            Some(format) if format > FORMAT.into() => Ok(Record::Newer(format)),
            Some(_) => {
                serde_ignored::deserialize(Value::Object(fields), |path| unknown(path.to_string()))
                    .map(Record::Header)
            }
        };
    }
    if !Body::NAMES.contains(&name.as_str()) {
        let is_event = fields.contains_key("seq");
        let events = fields.get("events").and_then(Value::as_u64).unwrap_or(0);
        return Ok(match name.as_str() {
            "summary" if !is_event => Record::Summary { events },
            name if !is_event && DERIVED.contains(&name) => Record::Derived,
            _ => Record::Unknown { name, is_event },
        });
    }
    let mut take = |name| {
        fields
            .shift_remove(name)
            .ok_or_else(|| de::Error::missing_field(name))
    };
    let (seq, time) = (
        take("seq").and_then(serde_json::from_value)?,
        take("time").and_then(serde_json::from_value)?,
    );
    let mut note = |path: serde_ignored::Path<'_>| unknown(path.to_string());
    let body = Body::read(
        &name,
        serde_ignored::Deserializer::new(Value::Object(fields), &mut note),
    )?;
    Ok(Record::Event(Event { seq, time, body }))
}

//! The configuration as JSON.
//!
//! A command is a member named by its keywords. It holds an object of its values, its optional
//! keywords and the commands inside it, or an array of those if it can be given more than once.

use serde_json::{Map, Value as Json};

use super::{Block, Body, Document, Entry};
use crate::schema::Command;
use crate::syntax::Value;

impl Document {
    pub fn to_json(&self) -> Json {
        Json::Object(members(&self.root))
    }
}

fn members(block: &Block) -> Map<String, Json> {
    let member = |command: &Command| {
        let mut instances: Vec<_> =
            block.all(&command.name).map(|it| object(command, it)).collect();
        let repeats = !command.keys.is_empty() && !instances.is_empty();
        let value = if repeats { Json::Array(instances) } else { instances.pop()? };
        Some((member_name(&command.name), value))
    };
    block.mode.commands.iter().filter_map(member).collect()
}

fn object(command: &Command, entry: &Entry) -> Json {
    let mut object = Map::new();
    let mut words = entry.phrase.0.iter().peekable();
    while let Some((name, value)) = words.next() {
        let introduces_value = words.peek().is_some_and(|(_, next)| next.is_some());
        let value = match value {
            Some(Value::Number(number)) => Json::from(*number),
            Some(Value::MaskedAddress(net)) => net.to_string().into(),
            Some(value) => value.to_string().into(),
            None if introduces_value || command.pattern.keywords.contains(name) => continue,
            None => true.into(),
        };
        object.insert(member_name(name), value);
    }
    match &entry.body {
        Body::None => {}
        Body::Block(block) => object.extend(members(block)),
        Body::Definition(it) => object.extend([("text".to_owned(), it.to_string().into())]),
    }
    Json::Object(object)
}

fn member_name(words: &str) -> String {
    words.replace([' ', '-'], "_")
}

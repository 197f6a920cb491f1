//! A reader of EDN, into JSON values. A keyword becomes a string that starts with a colon, a list or a set becomes
//! an array, and a tag is dropped.

use serde_json::{Map, Value};

const MOST_DEPTH: usize = 64;

pub(super) struct Reader<'a> {
    rest: &'a str,
    /// Of the next character, from 1.
    pub(super) line: usize,
}

impl<'a> Reader<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        Self { rest: text, line: 1 }
    }

    fn advance(&mut self, bytes: usize) -> &'a str {
        let passed;
        (passed, self.rest) = self.rest.split_at(bytes);
        self.line += passed.bytes().filter(|byte| *byte == b'\n').count();
        passed
    }

    /// Passes over spaces, commas and comments, and gives the next character.
    pub(super) fn peek(&mut self) -> Option<char> {
        loop {
            self.advance(
                self.rest
                    .find(|letter: char| !letter.is_whitespace() && letter != ',')
                    .unwrap_or(self.rest.len()),
            );
            if !self.rest.starts_with(';') {
                return self.rest.chars().next();
            }
            self.advance(self.rest.find('\n').unwrap_or(self.rest.len()));
        }
    }

    pub(super) fn eat(&mut self, letter: char) -> bool {
        let is_next = self.peek() == Some(letter);
        self.advance(if is_next { letter.len_utf8() } else { 0 });
        is_next
    }

    pub(super) fn value(&mut self) -> Result<Value, String> {
        self.nested(0)
    }

    fn nested(&mut self, depth: usize) -> Result<Value, String> {
        if depth > MOST_DEPTH {
            return Err(format!("it nests deeper than the limit of {MOST_DEPTH}"));
        }
        match self.peek().ok_or("the text ends in the middle of a value")? {
            '"' => self.string(),
            '[' => self.items(']', depth).map(Value::Array),
            '(' => self.items(')', depth).map(Value::Array),
            '{' => self.map(depth),
            '#' if self.rest.starts_with("#{") => {
                self.advance(1);
                let mut items = self.items('}', depth)?;
                items.sort_by_cached_key(crate::json::canonical);
                Ok(Value::Array(items))
            }
            '#' if self.rest.starts_with("#_") => Err("#_ is not supported; remove what it discards".into()),
            '#' if !self.rest.starts_with("##") => {
                self.word();
                self.nested(depth + 1)
            }
            closing @ (']' | ')' | '}') => Err(format!("`{closing}` closes nothing")),
            _ => Ok(atom(self.word())),
        }
    }

    fn word(&mut self) -> &'a str {
        // A character, such as \], may be any at all.
        let mut letters = self.rest.char_indices().skip(if self.rest.starts_with('\\') { 2 } else { 1 });
        let end = letters.find(|(_, letter)| letter.is_whitespace() || ",;\"[](){}".contains(*letter));
        self.advance(end.map_or(self.rest.len(), |(end, _)| end))
    }

    fn items(&mut self, closing: char, depth: usize) -> Result<Vec<Value>, String> {
        let mut items = Vec::new();
        self.advance(1);
        while !self.eat(closing) {
            items.push(self.nested(depth + 1)?);
        }
        Ok(items)
    }

    fn map(&mut self, depth: usize) -> Result<Value, String> {
        let mut items = self.items('}', depth)?.into_iter();
        let mut map = Map::new();
        while let Some(key) = items.next() {
            let key = key.as_str().map_or_else(|| key.to_string(), String::from);
            if map.insert(key, items.next().ok_or("a map has a key with no value")?).is_some() {
                return Err("a map has one key twice".into());
            }
        }
        Ok(Value::Object(map))
    }

    fn string(&mut self) -> Result<Value, String> {
        let mut escaped = false;
        let closes = |letter: char| {
            let was_escaped = std::mem::replace(&mut escaped, false);
            escaped = letter == '\\' && !was_escaped;
            letter == '"' && !was_escaped
        };
        let end = self.rest[1..].find(closes).ok_or("a string is never closed")?;
        // EDN's escapes are JSON's, and it also allows a bare line break or tab.
        let quoted = self.advance(end + 2).replace('\n', "\\n").replace('\t', "\\t");
        serde_json::from_str(&quoted).map_err(|_| "a string has an escape that is not valid".into())
    }
}

fn atom(word: &str) -> Value {
    let digits = word.strip_prefix('+').unwrap_or(word).trim_end_matches('N');
    match word {
        "nil" => Value::Null,
        "true" | "false" => Value::Bool(word == "true"),
        _ if let Ok(number) = digits.parse::<i64>() => number.into(),
        // A longer whole number would be rounded, and then equal its neighbours.
        _ if let Some(number) =
            digits.parse().ok().filter(|_| digits.contains('.')).and_then(serde_json::Number::from_f64) =>
        {
            number.into()
        }
        _ => word.into(),
    }
}

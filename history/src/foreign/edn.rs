//! A reader of EDN, into JSON values. A keyword becomes a string that starts with a colon, a list or a set becomes
//! an array, and a tag is dropped.

use serde_json::{Map, Number, Value};

use crate::json::canonical;

/// The reader recurses, so a value that nests deeper than this is an error.
const MAX_DEPTH: usize = 64;

pub(super) struct EdnReader<'a> {
    rest: &'a str,
    /// The line of the next character, counted from 1.
    pub(super) line: usize,
}

impl<'a> EdnReader<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        Self { rest: text, line: 1 }
    }

    /// Passes over this many bytes, and returns them.
    fn advance(&mut self, bytes: usize) -> &'a str {
        let (passed, rest) = self.rest.split_at(bytes);
        self.rest = rest;
        self.line += passed.bytes().filter(|byte| *byte == b'\n').count();
        passed
    }

    /// Passes over everything before the first character that `is_end` accepts, or to the end of the text.
    fn advance_until(&mut self, is_end: impl FnMut(char) -> bool) {
        self.advance(self.rest.find(is_end).unwrap_or(self.rest.len()));
    }

    /// Passes over spaces, commas and comments, and returns the next character.
    pub(super) fn peek(&mut self) -> Option<char> {
        loop {
            self.advance_until(|letter| !letter.is_whitespace() && letter != ',');
            if !self.rest.starts_with(';') {
                return self.rest.chars().next();
            }
            self.advance_until(|letter| letter == '\n');
        }
    }

    /// Passes over `letter` if it is next, and says whether it was.
    pub(super) fn eat(&mut self, letter: char) -> bool {
        let is_next = self.peek() == Some(letter);
        if is_next {
            self.advance(letter.len_utf8());
        }
        is_next
    }

    pub(super) fn value(&mut self) -> Result<Value, String> {
        self.nested(0)
    }

    fn nested(&mut self, depth: usize) -> Result<Value, String> {
        if depth > MAX_DEPTH {
            return Err(format!("it nests deeper than the limit of {MAX_DEPTH}"));
        }
        match self.peek().ok_or("the text ends in the middle of a value")? {
            '"' => self.string(),
            '[' => self.items(']', depth).map(Value::Array),
            '(' => self.items(')', depth).map(Value::Array),
            '{' => self.map(depth),
            '#' if self.rest.starts_with("#{") => {
                self.advance(1);
                let mut items = self.items('}', depth)?;
                items.sort_by_cached_key(canonical);
                Ok(Value::Array(items))
            }
            '#' if self.rest.starts_with("#_") => Err("#_ is not supported; remove what it discards".into()),
            // This is a tag, which is dropped. A word that starts with `##` is a number, such as `##Inf`.
            '#' if !self.rest.starts_with("##") => {
                self.word();
                self.nested(depth + 1)
            }
            closing @ (']' | ')' | '}') => Err(format!("`{closing}` closes nothing")),
            _ => Ok(atom(self.word())),
        }
    }

    fn word(&mut self) -> &'a str {
        // A character literal, such as `\]`, may have a delimiter after its backslash.
        let min_letters = if self.rest.starts_with('\\') { 2 } else { 1 };
        let mut letters = self.rest.char_indices().skip(min_letters);
        let end = letters.find(|(_, letter)| letter.is_whitespace() || ",;\"[](){}".contains(*letter));
        self.advance(end.map_or(self.rest.len(), |(end, _)| end))
    }

    /// Reads from the opening bracket, which is next, through `closing`.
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
            let value = items.next().ok_or("a map has a key with no value")?;
            if map.insert(key, value).is_some() {
                return Err("a map has one key twice".into());
            }
        }
        Ok(Value::Object(map))
    }

    fn string(&mut self) -> Result<Value, String> {
        let length = quoted_length(self.rest).ok_or("a string is never closed")?;
        // EDN's escapes are JSON's, and it also allows a bare line break or tab.
        let quoted = self.advance(length).replace('\n', "\\n").replace('\t', "\\t");
        serde_json::from_str(&quoted).map_err(|_| "a string has an escape that is not valid".into())
    }
}

/// Returns the length in bytes of the string that `text` starts with, including both of its quotes.
fn quoted_length(text: &str) -> Option<usize> {
    let mut is_escaped = false;
    for (position, letter) in text.char_indices().skip(1) {
        if letter == '"' && !is_escaped {
            return Some(position + 1);
        }
        is_escaped = letter == '\\' && !is_escaped;
    }
    None
}

/// Converts a word to nil, a boolean or a number if it is one, and to a string otherwise.
fn atom(word: &str) -> Value {
    match word {
        "nil" => Value::Null,
        "true" => Value::Bool(true),
        "false" => Value::Bool(false),
        _ => number(word).map_or_else(|| word.into(), Value::Number),
    }
}

fn number(word: &str) -> Option<Number> {
    let digits = word.strip_prefix('+').unwrap_or(word).trim_end_matches('N');
    if let Ok(whole) = digits.parse::<i64>() {
        Some(whole.into())
    } else if digits.contains('.') {
        Number::from_f64(digits.parse().ok()?)
    } else {
        // A longer whole number stays a word. As a float it would be rounded, and then equal its neighbours.
        None
    }
}

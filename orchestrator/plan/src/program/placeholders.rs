//! The placeholders in a user's commands, such as `{name}`.
//!
//! Other braces are left alone, since scripts and JSON have them too. So is a shell's `${name}`.

use std::path::Path;

use tickline_netem::{member_address, member_address6};

use crate::config::closest;

const PLACEHOLDERS: &[&str] = &["name", "index", "address", "address6", "data", "nodes", "peers"];

/// Whether a word has a placeholder that stands for the IP address of some node.
pub(super) fn needs_an_address(word: &str) -> bool {
    ["{address", "{nodes}", "{peers}"].iter().any(|pattern| word.contains(pattern))
}

/// Returns each name in braces that is nearly a placeholder, with that placeholder.
pub(super) fn misspellings(word: &str) -> Vec<(&str, &'static str)> {
    let pieces: Vec<&str> = word.split('{').collect();
    let mut found = Vec::new();
    for [before_brace, after_brace] in pieces.array_windows() {
        let Some((name, _)) = after_brace.split_once(['}', ':']) else { continue };
        if before_brace.ends_with('$') || PLACEHOLDERS.contains(&name) {
            continue;
        }
        if let Some(intended) = closest(name, PLACEHOLDERS) {
            found.push((name, intended));
        }
    }
    found
}

/// What the placeholders stand for at one node.
pub(super) struct PlaceholderValues<'a> {
    me: u16,
    /// The size of the cluster. It is `None` inside a list, because lists within lists would multiply without bound.
    nodes: Option<u16>,
    data: &'a Path,
}

impl<'a> PlaceholderValues<'a> {
    pub(super) fn new(me: u16, nodes: u16, data: &'a Path) -> Self {
        Self { me, nodes: Some(nodes), data }
    }

    /// Fills in the placeholders in each word of a command.
    pub(super) fn expand_command(&self, words: &[String]) -> Vec<String> {
        words.iter().map(|word| self.expand(word)).collect()
    }

    fn expand(&self, word: &str) -> String {
        let mut expanded = String::new();
        let mut rest = word;
        while let Some(brace) = rest.find('{') {
            let (before_brace, from_brace) = rest.split_at(brace);
            expanded += before_brace;
            if !before_brace.ends_with('$')
                && let Some((placeholder, after)) = split_braces(from_brace)
                && let Some(value) = self.value_of(placeholder)
            {
                expanded += &value;
                rest = after;
            } else {
                expanded.push('{');
                rest = &from_brace[1..];
            }
        }
        expanded + rest
    }

    /// Returns the value of the text between a pair of braces, or `None` if that text is not a placeholder.
    fn value_of(&self, placeholder: &str) -> Option<String> {
        match placeholder.split_once(':') {
            Some((list @ ("nodes" | "peers"), text)) => self.expand_list(list, text),
            Some((kind @ ("address" | "address6"), name)) => {
                let node = name.strip_prefix('n')?.parse().ok()?;
                Self { me: node, ..*self }.value_of(kind)
            }
            Some(_) => None,
            None => match placeholder {
                "name" => Some(format!("n{}", self.me)),
                "index" => Some(self.me.to_string()),
                "address" => Some(member_address(self.me).to_string()),
                "address6" => Some(member_address6(self.me).to_string()),
                "data" => Some(self.data.to_string_lossy().into()),
                "nodes" | "peers" => self.expand_list(placeholder, "{address}"),
                _ => None,
            },
        }
    }

    /// Repeats `text` for each node if `list` is "nodes", or for each other node if it is "peers". Commas go between.
    fn expand_list(&self, list: &str, text: &str) -> Option<String> {
        let mut items = Vec::new();
        for node in 0..self.nodes? {
            if list == "nodes" || node != self.me {
                let values = Self { me: node, nodes: None, data: self.data };
                items.push(values.expand(text));
            }
        }
        Some(items.join(","))
    }
}

/// Splits text that starts with `{` into what lies before the matching `}`, and what follows that brace.
fn split_braces(text: &str) -> Option<(&str, &str)> {
    let mut depth = 0;
    for (offset, letter) in text.char_indices() {
        match letter {
            '{' => depth += 1,
            '}' if depth == 1 => return Some((&text[1..offset], &text[offset + 1..])),
            '}' => depth -= 1,
            _ => {}
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn placeholders_are_filled_in_and_other_braces_are_left() {
        let values = PlaceholderValues::new(1, 3, Path::new("/d"));
        let cases = [
            ("{name}/{index}@{address} {data}", "n1/1@10.213.0.2 /d"),
            (
                "{nodes:{name}=http://{address}:80}",
                "n0=http://10.213.0.1:80,n1=http://10.213.0.2:80,n2=http://10.213.0.3:80",
            ),
            ("{peers} {address:n0}", "10.213.0.1,10.213.0.3 10.213.0.1"),
            ("[{address6}]:80 {address6:n0}", "[fd00:213::2]:80 fd00:213::1"),
            ("${name} {\"é\": \"{name}\"} {other} {{", "${name} {\"é\": \"n1\"} {other} {{"),
        ];
        for (word, expanded) in cases {
            assert_eq!(values.expand(word), expanded);
        }
    }
}

//! The placeholders in a user's commands, such as `{name}`. Other braces are left alone, since scripts and JSON
//! have them too.

use tickline_netem::member_address;

use crate::config::closest;

const PLACEHOLDERS: &[&str] = &["name", "index", "address", "data", "nodes", "peers"];

pub(super) fn needs_an_address(word: &str) -> bool {
    ["{address", "{nodes}", "{peers}"].iter().any(|mark| word.contains(mark))
}

/// Each name in braces that is nearly a placeholder, with that placeholder.
pub(super) fn misspellings(word: &str) -> impl Iterator<Item = (&str, &'static str)> {
    word.split('{')
        .zip(word.split('{').skip(1))
        .filter(|(before, _)| !before.ends_with('$'))
        .filter_map(|(_, after)| Some(after.split_once(['}', ':'])?.0))
        .filter(|name| !PLACEHOLDERS.contains(name))
        .filter_map(|name| Some((name, closest(name, PLACEHOLDERS)?)))
}

/// `{nodes:TEXT}` repeats the text for each node and `{peers:TEXT}` for each other node, with commas between.
pub(super) fn expand(word: &str, me: u16, nodes: u16, data: &str) -> String {
    let (mut expanded, mut rest) = (String::new(), word);
    while let Some(start) = rest.find('{') {
        let mut depth = 0;
        let closes = |letter| {
            depth += i32::from(letter == '{') - i32::from(letter == '}');
            depth == 0
        };
        let inner = rest[start..]
            .find(closes)
            .map(|end| &rest[start + 1..start + end])
            .filter(|_| !rest[..start].ends_with('$'));
        let value = inner.and_then(|inner| match inner.split_once(':').unwrap_or((inner, "{address}")) {
            // Lists within lists would multiply without bound.
            (list @ ("nodes" | "peers"), text) if nodes > 0 => {
                let members = (0..nodes).filter(|node| list == "nodes" || *node != me);
                Some(members.map(|node| expand(text, node, 0, data)).collect::<Vec<_>>().join(","))
            }
            ("address", node) if inner != "address" => {
                Some(member_address(node.strip_prefix('n')?.parse().ok()?).to_string())
            }
            _ => [
                ("name", format!("n{me}")),
                ("index", me.to_string()),
                ("address", member_address(me).to_string()),
                ("data", data.into()),
            ]
            .into_iter()
            .find_map(|(name, value)| (name == inner).then_some(value)),
        });
        let (text, used) =
            value.zip(inner).map_or(("{".into(), 1), |(value, inner)| (value, inner.len() + 2));
        expanded += &rest[..start];
        expanded += &text;
        rest = &rest[start + used..];
    }
    expanded + rest
}

#[cfg(test)]
mod tests {
    #[test]
    fn placeholders_are_filled_in_and_other_braces_are_left() {
        let cases = [
            ("{name}/{index}@{address} {data}", "n1/1@10.213.0.2 /d"),
            (
                "{nodes:{name}=http://{address}:80}",
                "n0=http://10.213.0.1:80,n1=http://10.213.0.2:80,n2=http://10.213.0.3:80",
            ),
            ("{peers} {address:n0}", "10.213.0.1,10.213.0.3 10.213.0.1"),
            ("${name} {\"é\": \"{name}\"} {other} {{", "${name} {\"é\": \"n1\"} {other} {{"),
        ];
        cases.into_iter().for_each(|(word, expanded)| assert_eq!(super::expand(word, 1, 3, "/d"), expanded));
    }
}

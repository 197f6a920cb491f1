//! A client and a server that a test drives from wherever it has started them, such as under `tickline exec`.
//!
//! It reads one request a line, and answers each with `ok RESULT` or `error KIND`. A time is in nanoseconds.

mod client;
mod server;

use std::io;
use std::process::Command;

use client::Client;

fn main() {
    // A thousand connections need more than the usual limit of open files.
    let resource = nix::sys::resource::Resource::RLIMIT_NOFILE;
    let (_, hard_limit) = nix::sys::resource::getrlimit(resource).unwrap();
    nix::sys::resource::setrlimit(resource, hard_limit, hard_limit).unwrap();
    let mut client = Client::default();
    for line in io::stdin().lines().map_while(Result::ok) {
        match answer(&mut client, &line) {
            Ok(result) => println!("ok {result}"),
            Err(error) => println!("error {:?}", error.kind()),
        }
    }
}

fn answer(client: &mut Client, line: &str) -> io::Result<String> {
    let (request, argument) = line.split_once(' ').unwrap_or((line, ""));
    let number = || argument.parse::<u64>().unwrap();
    let result = match request {
        "sh" => return shell(argument),
        "serve" => server::echo(argument)?.into(),
        "listen" => std::net::TcpListener::bind(argument).map(|_| 0)?,
        "name-server" => server::names(argument).map(|()| 0)?,
        "resets" => server::resets(),
        "received" => server::received_bytes(),
        "aim" => client.aim(argument),
        "connect" => client.connect()?,
        "ping" => client.ping()?,
        "ping-for" => client.ping_for(number())?,
        "read" => client.read()?,
        "udp" => client.udp()?,
        "transfer" => client.transfer(number())?,
        "send" => client.send(number())?,
        "many" => client.many(number())?,
        "retransmissions" => retransmissions()?,
        _ => panic!("unknown request: {line}"),
    };
    Ok(result.to_string())
}

/// Gives the exit status of a shell command, and then its output.
fn shell(script: &str) -> io::Result<String> {
    let output = Command::new("sh").args(["-c", &format!("exec 2>&1; {script}")]).output()?;
    let text = String::from_utf8_lossy(&output.stdout).replace('\n', " ");
    Ok(format!("{} {text}", output.status.code().unwrap_or(-1)))
}

/// The number of TCP segments that the kernel of this namespace has sent again.
fn retransmissions() -> io::Result<u64> {
    let table = std::fs::read_to_string("/proc/self/net/snmp")?;
    let rows: Vec<Vec<_>> =
        table.lines().filter(|row| row.starts_with("Tcp:")).map(|row| row.split(' ').collect()).collect();
    let column = rows[0].iter().position(|name| *name == "RetransSegs").unwrap();
    Ok(rows[1][column].parse().unwrap())
}

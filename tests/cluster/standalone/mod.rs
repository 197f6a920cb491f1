//! `exec`, `netem` and `set`, as the programs behind them see it.

mod egress;
mod exec;
mod netem;
mod probe;
mod recipes;
mod tcp;
mod tools;

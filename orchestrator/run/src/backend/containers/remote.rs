//! The orchestrator's end of the channel to one keeper.

use std::fs::{File, OpenOptions};
use std::io::{self, BufReader, Cursor, Read, Write};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak, mpsc};
use std::time::{Duration, Instant};

use bytes::Bytes;
use tickline_timing::monotonic_ns;

use super::offset::ClockOffset;
use crate::agent::protocol::{self, IDLE_TIMEOUT, KeeperEvent, KeeperReply, KeeperRequest};
use crate::channel::Channel;

/// For the first word, which may have to wait for a network to form.
const FIRST_TIMEOUT: Duration = Duration::from_secs(60);

type Orders = Mutex<Box<dyn Write + Send>>;

#[derive(Default)]
pub(super) struct KeeperStatus {
    /// The node's output, in its present incarnation.
    output: Option<(u32, mpsc::Sender<Bytes>)>,
    exited: Option<u32>,
    pub(super) shim_has_failed: bool,
    pub(super) offset: ClockOffset,
    heard: Option<Instant>,
    broken: Option<String>,
}

pub(super) struct KeeperConnection {
    /// What is lost if this is, such as "the machine alpha".
    name: String,
    orders: Arc<Orders>,
    answers: mpsc::Receiver<Result<KeeperReply, String>>,
    state: Arc<Mutex<KeeperStatus>>,
    opened: Instant,
    incarnation: u32,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn tell(orders: &Weak<Orders>, order: &KeeperRequest) -> io::Result<()> {
    protocol::write(&mut *lock(&*orders.upgrade().ok_or(io::ErrorKind::BrokenPipe)?), order)
}

impl KeeperConnection {
    /// `files` are where copies of the keeper's files go, by [`protocol::KeeperFile`]. It is asked the time at this pace.
    pub(super) fn open(
        name: String,
        channel: Channel,
        files: [PathBuf; 3],
        pace: Duration,
    ) -> io::Result<Self> {
        let orders = Arc::new(Mutex::new(channel.commands));
        let state = Arc::<Mutex<KeeperStatus>>::default();
        let (answered, answers) = mpsc::channel();
        let asking = Arc::downgrade(&orders);
        let shared = state.clone();
        std::thread::Builder::new().name("keeper notices".into()).spawn(move || {
            let why = listen(channel.reports, &shared, &answered, &files);
            let mut state = lock(&shared);
            state.broken = Some(why.to_string());
            state.output = None;
        })?;
        std::thread::Builder::new().name("keeper time".into()).spawn(move || {
            while tell(&asking, &KeeperRequest::Time { asked_ns: monotonic_ns() }).is_ok() {
                std::thread::sleep(pace);
            }
        })?;
        Ok(Self { name, orders, answers, state, opened: Instant::now(), incarnation: 0 })
    }

    pub(super) fn state(&self) -> MutexGuard<'_, KeeperStatus> {
        lock(&self.state)
    }

    /// Fails once the keeper is gone or silent, and from then on.
    pub(super) fn check(&self) -> io::Result<()> {
        let mut state = self.state();
        if state.heard.map_or(self.opened.elapsed() > FIRST_TIMEOUT, |heard| heard.elapsed() > IDLE_TIMEOUT) {
            state.broken.get_or_insert_with(|| "it stopped answering".into());
        }
        state
            .broken
            .as_ref()
            .map_or(Ok(()), |why| Err(io::Error::other(format!("{} was lost: {why}", self.name))))
    }

    pub(super) fn ask(&self, order: &KeeperRequest) -> io::Result<KeeperReply> {
        self.check()?;
        // If this fails, the reader will say why.
        let _ = tell(&Arc::downgrade(&self.orders), order);
        loop {
            match self.answers.recv_timeout(Duration::from_millis(100)) {
                Ok(answer) => return answer.map_err(io::Error::other),
                Err(_) => self.check()?,
            }
        }
    }

    /// Asks the time until the offset is known.
    pub(super) fn measure_offset(&self) -> io::Result<()> {
        for _ in 0..40 {
            let _ = tell(&Arc::downgrade(&self.orders), &KeeperRequest::Time { asked_ns: monotonic_ns() });
            self.ask(&KeeperRequest::Nothing)?;
        }
        Ok(())
    }

    pub(super) fn launch(&mut self, command: Vec<String>) -> io::Result<Channel> {
        self.incarnation += 1;
        let (output, chunks) = mpsc::channel();
        self.state().output = Some((self.incarnation, output));
        self.ask(&KeeperRequest::Launch { incarnation: self.incarnation, command })?;
        let input = Input { orders: Arc::downgrade(&self.orders), incarnation: self.incarnation };
        Ok(Channel {
            commands: Box::new(input),
            reports: Box::new(Output { chunks, chunk: Cursor::default() }),
        })
    }

    pub(super) fn has_exited(&self) -> bool {
        self.state().exited == Some(self.incarnation)
    }
}

/// Returns why it stopped.
fn listen(
    notices: impl Read,
    state: &Mutex<KeeperStatus>,
    answered: &mpsc::Sender<Result<KeeperReply, String>>,
    paths: &[PathBuf; 3],
) -> io::Error {
    let mut notices = BufReader::new(notices);
    let mut files = [const { None::<File> }; 3];
    let mut next = || -> io::Result<()> {
        let notice = protocol::read(&mut notices)?;
        let (now_ns, mut state) = (monotonic_ns(), lock(state));
        state.heard = Some(Instant::now());
        match notice {
            KeeperEvent::Reply(answer) => drop(answered.send(answer)),
            KeeperEvent::Time { asked_ns, own_ns, exited, shim_has_failed } => {
                state.offset.add(asked_ns, own_ns, now_ns);
                state.exited = exited;
                state.shim_has_failed = shim_has_failed;
            }
            KeeperEvent::Output { incarnation, bytes } if bytes.is_empty() => {
                drop(state.output.take_if(|(present, _)| *present == incarnation))
            }
            KeeperEvent::Output { incarnation, bytes } => drop(
                state
                    .output
                    .as_ref()
                    .filter(|(present, _)| *present == incarnation)
                    .map(|(_, output)| output.send(bytes)),
            ),
            KeeperEvent::File { kept, offset, bytes } => {
                drop(state);
                let (path, file) = (&paths[kept as usize], &mut files[kept as usize]);
                let written = match file {
                    Some(file) if offset > 0 => Ok(file),
                    _ => OpenOptions::new()
                        .write(true)
                        .create(true)
                        .truncate(true)
                        .open(path)
                        .map(|opened| file.insert(opened)),
                };
                let failed = |error| io::Error::other(format!("cannot write {}: {error}", path.display()));
                written.and_then(|file| file.write_all_at(&bytes, offset)).map_err(failed)?;
            }
        }
        Ok(())
    };
    loop {
        if let Err(error) = next() {
            return error;
        }
    }
}

struct Input {
    orders: Weak<Orders>,
    incarnation: u32,
}

impl Write for Input {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        tell(
            &self.orders,
            &KeeperRequest::Input { incarnation: self.incarnation, bytes: Bytes::copy_from_slice(bytes) },
        )
        .map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

struct Output {
    chunks: mpsc::Receiver<Bytes>,
    chunk: Cursor<Bytes>,
}

impl Read for Output {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.chunk.position() == self.chunk.get_ref().len() as u64 {
            self.chunk = Cursor::new(self.chunks.recv().unwrap_or_default());
        }
        self.chunk.read(buffer)
    }
}

//! Enough HTTP for a scraper: one GET on each connection, within limits on number, size and time.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{IpAddr, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use socket2::{Domain, Socket, Type};

const MAX_CLIENTS: usize = 64;
const MAX_CLIENTS_FROM_ONE: usize = 8;
const REQUEST_LIMIT: usize = 8 << 10;
/// For the whole of each, however it trickles.
const REQUEST_PATIENCE: Duration = Duration::from_secs(5);
const RESPONSE_PATIENCE: Duration = Duration::from_secs(15);
const RETRY_PAUSE: Duration = Duration::from_millis(100);
const BACKLOG: i32 = 128;

#[derive(Clone, Copy)]
pub enum Status {
    Ok,
    BadRequest,
    NotFound,
    NotAllowed,
    Unavailable,
}

pub struct Response {
    pub status: Status,
    pub body: Arc<str>,
}

impl Response {
    pub fn new(status: Status, body: &str) -> Self {
        Self { status, body: body.into() }
    }

    fn head(&self) -> String {
        let status = match self.status {
            Status::Ok => "200 OK",
            Status::BadRequest => "400 Bad Request",
            Status::NotFound => "404 Not Found",
            Status::NotAllowed => "405 Method Not Allowed\r\nAllow: GET, HEAD",
            Status::Unavailable => "503 Service Unavailable",
        };
        format!(
            "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
             Content-Length: {}\r\nConnection: close\r\n\r\n",
            self.body.len()
        )
    }
}

/// Gives the response for a path.
type Pages<'a> = &'a (dyn Fn(&str) -> Response + Sync);

/// The address need not be there yet: it may be one that the router configures.
pub fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(false)?;
        socket.set_freebind_v6(true)?;
    } else {
        socket.set_freebind_v4(true)?;
    }
    socket.set_reuse_address(true)?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    Ok(socket.into())
}

/// Gives each client a thread. One beyond the limits is hung up on.
pub fn serve(listener: &TcpListener, pages: Pages) -> ! {
    let seats = Seats::default();
    thread::scope(|scope| {
        loop {
            let Ok((stream, from)) = listener.accept() else {
                thread::sleep(RETRY_PAUSE);
                continue;
            };
            let Some(seat) = seats.take(from.ip()) else { continue };
            let _ = thread::Builder::new().spawn_scoped(scope, move || {
                let _ = converse(&stream, pages);
                drop(seat);
            });
        }
    })
}

fn converse(stream: &TcpStream, pages: Pages) -> io::Result<()> {
    let request = read_request(stream, Instant::now() + REQUEST_PATIENCE)?;
    let words: Vec<_> = request.lines().next().unwrap_or_default().split(' ').collect();
    let response = match words[..] {
        ["GET" | "HEAD", target, _] => pages(target.split('?').next().unwrap_or_default()),
        [_, _, _] => Response::new(Status::NotAllowed, ""),
        _ => Response::new(Status::BadRequest, ""),
    };
    let deadline = Instant::now() + RESPONSE_PATIENCE;
    stream.set_nodelay(true)?;
    write(stream, response.head().as_bytes(), deadline)?;
    if words[0] == "HEAD" { Ok(()) } else { write(stream, response.body.as_bytes(), deadline) }
}

fn read_request(mut stream: &TcpStream, deadline: Instant) -> io::Result<String> {
    let (mut bytes, mut len) = (vec![0; REQUEST_LIMIT], 0);
    while !bytes[..len].windows(3).any(|it| it == b"\n\r\n" || it.ends_with(b"\n\n")) {
        stream.set_read_timeout(Some(left_until(deadline)?))?;
        match stream.read(&mut bytes[len..])? {
            0 => return Err(ErrorKind::InvalidData.into()),
            read => len += read,
        }
    }
    Ok(String::from_utf8_lossy(&bytes[..len]).into_owned())
}

fn write(mut stream: &TcpStream, mut bytes: &[u8], deadline: Instant) -> io::Result<()> {
    while !bytes.is_empty() {
        stream.set_write_timeout(Some(left_until(deadline)?))?;
        bytes = &bytes[stream.write(bytes)?..];
    }
    Ok(())
}

fn left_until(deadline: Instant) -> io::Result<Duration> {
    deadline.checked_duration_since(Instant::now()).ok_or(ErrorKind::TimedOut.into())
}

/// The addresses of the clients that are being served.
#[derive(Default)]
struct Seats(Mutex<Vec<IpAddr>>);

struct Seat<'a>(&'a Seats, IpAddr);

impl Seats {
    fn taken(&self) -> MutexGuard<'_, Vec<IpAddr>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn take(&self, from: IpAddr) -> Option<Seat<'_>> {
        let mut taken = self.taken();
        let from_there = taken.iter().filter(|&&it| it == from).count();
        (taken.len() < MAX_CLIENTS && from_there < MAX_CLIENTS_FROM_ONE).then(|| {
            taken.push(from);
            Seat(self, from)
        })
    }
}

impl Drop for Seat<'_> {
    fn drop(&mut self) {
        let mut taken = self.0.taken();
        if let Some(index) = taken.iter().position(|&it| it == self.1) {
            taken.swap_remove(index);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn connection(sent: &[u8]) -> (TcpStream, TcpStream) {
        let listener = listen(([127, 0, 0, 1], 0).into()).unwrap();
        let mut client = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        client.write_all(sent).unwrap();
        (client, listener.accept().unwrap().0)
    }

    fn answer(request: &[u8]) -> String {
        let (client, server) = connection(request);
        let _ = converse(&server, &|path| Response::new(Status::Ok, path));
        drop(server);
        io::read_to_string(client).unwrap_or_default()
    }

    #[test]
    fn only_a_short_get_or_head_is_served() {
        assert!(answer(b"GET /a?b HTTP/1.1\r\nHost: r\r\n\r\n").ends_with("\r\n\r\n/a"));
        assert!(answer(b"HEAD /a HTTP/1.0\n\n").ends_with("2\r\nConnection: close\r\n\r\n"));
        assert!(answer(b"PUT /a HTTP/1.1\r\n\r\n").starts_with("HTTP/1.1 405"));
        assert!(answer(b"\xff\r\n\r\n").starts_with("HTTP/1.1 400"));
        assert_eq!(answer(&[b'a'; REQUEST_LIMIT + 1]), "");
    }

    #[test]
    fn a_client_that_neither_asks_nor_reads_is_given_up() {
        let (_client, server) = connection(b"GET /");
        let soon = || Instant::now() + Duration::from_millis(20);
        assert!(read_request(&server, soon()).is_err());
        assert!(write(&server, &vec![0; 64 << 20], soon()).is_err());
    }

    #[test]
    fn one_address_cannot_take_every_seat() {
        let seats = Seats::default();
        let crowd = |host| (0..100).filter_map(|_| seats.take([192, 0, 2, host].into())).collect();
        let mut crowds: Vec<Vec<_>> = (0..9).map(crowd).collect();
        assert_eq!(crowds.iter().map(Vec::len).collect::<Vec<_>>(), [8, 8, 8, 8, 8, 8, 8, 8, 0]);
        crowds[0].pop();
        assert_eq!(crowd(9).len(), 1);
    }
}

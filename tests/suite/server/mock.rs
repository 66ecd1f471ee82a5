//! An endpoint on loopback that says what a test wants it to.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::{Arc, Mutex};

use super::client::Server;

/// It gives every request the same reply, and keeps the requests.
pub struct Mock {
    pub url: String,
    reply: Arc<Mutex<String>>,
    pub requests: Arc<Mutex<Vec<String>>>,
}

impl Mock {
    pub fn new(reply: String) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}/sparql", listener.local_addr().unwrap());
        let mock = Self { url, reply: Arc::new(Mutex::new(reply)), requests: Arc::default() };
        let (reply, requests) = (Arc::clone(&mock.reply), Arc::clone(&mock.requests));
        std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten().map(BufReader::new) {
                let mut request = read_request(&mut stream);
                // As a proxy, it plays the other end of the tunnel too.
                if request.starts_with("CONNECT") {
                    stream.get_mut().write_all(b"HTTP/1.1 200 OK\r\n\r\n").ok();
                    request += &read_request(&mut stream);
                }
                requests.lock().unwrap().push(request);
                stream.get_mut().write_all(reply.lock().unwrap().as_bytes()).ok();
            }
        });
        mock
    }

    pub fn answer(&self, reply: String) {
        *self.reply.lock().unwrap() = reply;
    }

    pub fn last_request(&self) -> String {
        self.requests.lock().unwrap().last().unwrap().clone()
    }
}

fn read_request(stream: &mut impl BufRead) -> String {
    let head =
        Vec::from_iter(stream.lines().map_while(Result::ok).take_while(|line| !line.is_empty()));
    let length = head.iter().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
    let mut request = head.join("\n") + "\n\n";
    stream.take(length.unwrap_or(0)).read_to_string(&mut request).ok();
    request
}

pub fn results(rows: &str) -> String {
    reply("text/tab-separated-values", &format!("?s\t?p\t?o\n{}", rows.replace(' ', "\t")))
}

pub fn reply(media_type: &str, body: &str) -> String {
    format!(
        "HTTP/1.1 200 OK\r\ncontent-type: {media_type}\r\ncontent-length: {}\r\n\r\n{body}",
        body.len()
    )
}

pub fn redirect(url: &str) -> String {
    format!("HTTP/1.1 307 Moved\r\nlocation: {url}\r\ncontent-length: 0\r\n\r\n")
}

pub fn state(server: &Server) -> String {
    server.json("/remotes")[0]["state"].as_str().unwrap().to_owned()
}

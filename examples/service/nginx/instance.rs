//! The service as a process of its own, so that it can be sent signals.

use std::io::{self, BufRead, BufReader, Write};
use std::net::TcpStream;
use std::process::{ChildStdout, Command, Stdio};
use std::sync::LazyLock;

use serde_json::Value;

use crate::process::{Process, client, until};

/// Cargo gives a test the paths of binaries, but not of examples.
static PROGRAM: LazyLock<String> = LazyLock::new(|| {
    let built = Command::new(env!("CARGO"))
        .args(["build", "--quiet", "--workspace", "--example=service", "--message-format=json"])
        .stderr(Stdio::inherit())
        .output()
        .unwrap();
    assert!(built.status.success(), "cannot build the service");
    serde_json::Deserializer::from_slice(&built.stdout)
        .into_iter::<Value>()
        .find_map(|message| Some(message.ok()?["executable"].as_str()?.to_owned()))
        .unwrap()
});

pub struct Instance {
    pub process: Process,
    pub address: String,
    output: BufReader<ChildStdout>,
}

impl Instance {
    pub fn start(flags: &[&str]) -> Self {
        let mut command = Command::new(&*PROGRAM);
        // It ends by itself if the test is killed.
        command.args(["--seconds", "300"]).args(flags).stdout(Stdio::piped());
        let mut process = Process(command.spawn().unwrap());
        let mut output = BufReader::new(process.0.stdout.take().unwrap());
        let mut line = String::new();
        output.read_line(&mut line).unwrap();
        let address = line.trim().strip_prefix("listening on http://").expect(&line).to_owned();
        Self { process, address, output }
    }

    /// Starts a job of `/echo` whose body never comes. It lasts as long as the connection.
    pub async fn hold_a_job(&self) -> TcpStream {
        let mut connection = TcpStream::connect(&self.address).unwrap();
        connection
            .write_all(b"PUT /echo HTTP/1.1\r\nHost: a\r\nContent-Length: 1\r\n\r\n")
            .unwrap();
        self.until_metric(r#"quantime_queue_length{class="/echo"} 1"#).await;
        connection
    }

    pub async fn until_metric(&self, line: &str) {
        let (client, url) = (client(), format!("http://{}/metrics", self.address));
        until(line, async || {
            let text = client.get(&url).send().await.unwrap().text().await.unwrap();
            text.lines().any(|found| found == line)
        })
        .await;
    }

    /// Waits for a clean exit, and gives what the service printed at the end.
    pub async fn last_words(&mut self) -> String {
        assert!(self.process.ended().await.success());
        io::read_to_string(&mut self.output).unwrap()
    }
}

//! Headless Chromium, driven through its debugging pipe.

use std::{
    io::{BufRead, BufReader, Write},
    process::{ChildStdin, ChildStdout, Stdio},
};

use serde_json::{Value, json};

use super::{Guarded, Scratch, command, wait_for};

const OPTIONS: &str = "--headless --disable-gpu --no-first-run --disable-background-networking \
                       --disable-component-update --disable-sync --remote-debugging-pipe \
                       --window-size=1200,900";

pub struct Browser {
    _child: Guarded,
    requests: ChildStdin,
    answers: BufReader<ChildStdout>,
    session: Value,
    /// What the browser has said unasked.
    pub news: Vec<Value>,
    _profile: Scratch,
}

impl Browser {
    pub fn open(file: &str) -> Self {
        let profile = Scratch::new();
        let sandbox = if nix::unistd::geteuid().is_root() {
            "--no-sandbox"
        } else {
            ""
        };
        let script = format!(
            "exec chromium {OPTIONS} {sandbox} --user-data-dir=\"$HOME\" 3<&0 4>&1 </dev/null \
             >/dev/null 2>&1"
        );
        let mut child = Guarded::spawn(
            command("sh")
                .args(["-c", &script])
                .env("HOME", profile.dir())
                .stdin(Stdio::piped())
                .stdout(Stdio::piped()),
        );
        let mut browser = Self {
            requests: child.0.stdin.take().unwrap(),
            answers: BufReader::new(child.0.stdout.take().unwrap()),
            _child: child,
            session: Value::Null,
            news: Vec::new(),
            _profile: profile,
        };
        let target = browser.call("Target.createTarget", json!({"url": "about:blank"}));
        browser.session = browser.call(
            "Target.attachToTarget",
            json!({"targetId": target["targetId"], "flatten": true}),
        )["sessionId"]
            .take();
        browser.call("Runtime.enable", json!({}));
        browser.call("Network.enable", json!({}));
        browser.load(file);
        browser
    }

    /// Loads a page anew, also if only the part after `#` differs from the present one.
    pub fn load(&mut self, file: &str) {
        for url in ["about:blank".into(), format!("file://{file}")] {
            self.call("Page.navigate", json!({"url": url}));
            self.until(&format!(
                "location.href == {url:?} && document.readyState == 'complete'"
            ));
        }
    }

    /// Waits until an expression is true.
    #[track_caller]
    pub fn until(&mut self, code: &str) {
        wait_for(code, || (self.evaluate(code) == true).then_some(()));
    }

    #[track_caller]
    pub fn until_focus_is_on(&mut self, selector: &str) {
        self.until(&format!("document.activeElement.matches({selector:?})"));
    }

    /// Focuses an element, and presses Enter on it.
    pub fn activate(&mut self, selector: &str) {
        self.evaluate(&format!("document.querySelector({selector:?}).focus()"));
        self.press("Enter");
    }

    pub fn call(&mut self, method: &str, params: Value) -> Value {
        let mut request = json!({"id": 1, "method": method, "params": params});
        if !self.session.is_null() {
            request["sessionId"] = self.session.clone();
        }
        write!(self.requests, "{request}\0").unwrap();
        loop {
            let mut bytes = Vec::new();
            self.answers.read_until(0, &mut bytes).unwrap();
            let mut answer: Value =
                serde_json::from_slice(bytes.strip_suffix(&[0]).expect("the browser has ended"))
                    .unwrap();
            if answer["id"] == 1 {
                return answer["result"].take();
            }
            self.news.push(answer);
        }
    }

    pub fn evaluate(&mut self, code: &str) -> Value {
        self.call(
            "Runtime.evaluate",
            json!({"expression": code, "returnByValue": true}),
        )["result"]["value"]
            .take()
    }

    pub fn text(&mut self, selector: &str) -> String {
        let code = format!(
            "[...document.querySelectorAll({selector:?})].map(element => \
             element.textContent).join('\\n')"
        );
        self.evaluate(&code).as_str().unwrap().to_owned()
    }

    /// By its name in `KeyboardEvent.key`.
    pub fn press(&mut self, key: &str) {
        let (text, code) = match key {
            "Enter" => ("\r", 13),
            "Tab" => ("", 9),
            _ if key.len() == 1 => (key, 0),
            _ => ("", 0),
        };
        for kind in ["keyDown", "keyUp"] {
            self.call(
                "Input.dispatchKeyEvent",
                json!({"type": kind, "key": key, "text": text, "windowsVirtualKeyCode": code}),
            );
        }
    }

    /// No script has failed, and nothing but the pages themselves was fetched.
    #[track_caller]
    pub fn assert_sound(&self) {
        let is_fault = |news: &&Value| match news["method"].as_str() {
            Some("Runtime.exceptionThrown") => true,
            Some("Network.requestWillBeSent") => {
                news["params"]["type"] != "Document"
                    || !news["params"]["request"]["url"]
                        .as_str()
                        .unwrap()
                        .starts_with("file:")
            }
            _ => false,
        };
        let faults: Vec<_> = self.news.iter().filter(is_fault).collect();
        assert!(faults.is_empty(), "{faults:#?}");
    }
}

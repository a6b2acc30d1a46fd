//! What a command line shows of the code that it runs.

use super::Text;

/// Programs whose job is to run another command, or to send a signal for their caller.
const HELPERS: [&str; 14] = [
    "env", "flock", "kill", "killall", "nice", "nohup", "pkill", "setpriv", "setsid", "stdbuf",
    "sudo", "time", "timeout", "xargs",
];
const SHELLS: [&str; 6] = ["sh", "bash", "dash", "zsh", "ksh", "mksh"];

const INTERPRETERS: [&str; 19] = [
    "sh", "bash", "dash", "zsh", "ksh", "fish", "python", "pypy", "perl", "ruby", "node", "nodejs",
    "deno", "bun", "php", "lua", "java", "Rscript", "tclsh",
];

/// What an interpreter runs: a file, or a module after `-m`.
pub fn script(args: &[Text]) -> Option<&Text> {
    let (program, rest) = args.split_first()?;
    let name = str::from_utf8(program.file_name()).ok()?;
    if !INTERPRETERS
        .contains(&name.trim_end_matches(|letter: char| letter.is_ascii_digit() || letter == '.'))
    {
        return None;
    }
    let is_option = |word: &Text| word.bytes().starts_with(b"-");
    // What follows these is code.
    let is_inline = |word: &Text| matches!(word.bytes(), [b'-', letters @ .., b'c' | b'e'] if letters.len() < 4 && !letters.contains(&b'-'));
    rest.iter()
        .take_while(|word| !is_inline(word))
        .find(|word| !is_option(word))
        // The number of a descriptor names nothing.
        .filter(|word| {
            !word.bytes().starts_with(b"/dev/fd/") && !word.bytes().starts_with(b"/proc/self/")
        })
}

/// The name of the running test, if this entry of an environment holds it.
pub fn test_name(variable: &[u8]) -> Option<Text> {
    let value = tracer_ebpf::abi::TEST_VARIABLES
        .iter()
        .find_map(|name| variable.strip_prefix(*name))?;
    (!value.is_empty()).then(|| Text::new(value))
}

/// Whether it only acts for the program that started it, as `xargs` and `sh -c` do.
pub fn is_helper(args: &[Text]) -> bool {
    let Some((program, rest)) = args.split_first() else {
        return false;
    };
    let is_one_of = |names: &[&str]| {
        names
            .iter()
            .any(|name| name.as_bytes() == program.file_name())
    };
    let mut options = rest
        .iter()
        .map(Text::bytes)
        .take_while(|word| word.starts_with(b"-"));
    let has_inline_code =
        options.any(|option| !option.starts_with(b"--") && option.contains(&b'c'));
    is_one_of(&HELPERS) || is_one_of(&SHELLS) && has_inline_code
}

/// Whether it is a shell with neither a script nor `-c`.
pub fn reads_commands_from_stdin(args: &[Text]) -> bool {
    let is_shell = |program: &Text| {
        SHELLS
            .iter()
            .any(|name| name.as_bytes() == program.file_name())
    };
    let has_operand = args
        .iter()
        .skip(1)
        .any(|word| !word.bytes().starts_with(b"-"));
    args.first().is_some_and(is_shell) && !has_operand
}

#[test]
fn a_script_is_the_first_word_that_is_no_option_and_no_code() {
    let script = |line: &str| {
        script(&line.split(' ').map(Text::new).collect::<Vec<_>>()).map(Text::to_string)
    };
    assert_eq!(script("/usr/bin/python3.11 -u app.py x").unwrap(), "app.py");
    assert_eq!(script("python -m http.server").unwrap(), "http.server");
    assert_eq!(script("bash -ec app.py"), None);
    assert_eq!(script("bash /dev/fd/3"), None);
    assert_eq!(script("vim app.py"), None);
}

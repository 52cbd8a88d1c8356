//! Machine files.

use layerloop_files::settings::{decode, parse};
use proptest::prelude::*;
use serde_json::{Value, json};

use crate::packing::encodings;
use crate::{assert_refused, seeded};

fn values(bytes: impl AsRef<[u8]>) -> Result<Value, String> {
    parse(&decode(bytes.as_ref())?)
}

#[test]
fn encodings_line_ends_and_pasted_text_read_like_the_clean_file() {
    let clean = Ok(json!({ "machine": { "state_dir": "my état #1", "low_c": -5 } }));
    for bytes in encodings("```toml\r[machine]\rstate_dir\u{a0}= 'my état #1' # “here”\r\nlow_c = −5\n```")
    {
        assert_eq!(values(bytes), clean);
    }
    assert_eq!(values(b"a = 1 # 20 \xb0C\n"), Ok(json!({ "a": 1 })));
}

#[test]
fn keys_and_choices_take_any_case_while_names_paths_and_a_plug_ins_settings_keep_theirs() {
    let file =
        "[Devices.IR]\nDriver = 'Raw-Stream'\nPATH = 'My.Fifo'\nsettings = { Gain = { mode = 'High' } }\n";
    let ir = json!({ "driver": "raw-stream", "path": "My.Fifo", "settings": { "Gain": { "mode": "High" } } });
    assert_eq!(values(file), Ok(json!({ "devices": { "IR": ir } })));
    assert_refused(values("[machine]\nname = 'a'\nName = 'b'"), "machine.name: is given twice");
}

#[test]
fn what_is_ambiguous_or_mistyped_is_named_without_showing_a_password() {
    let error = values(b"[mqtt]\npassword = \"geh\xe9im\"\n").unwrap_err();
    assert!(
        error.starts_with("line 2: `password` has letters of an old code page") && !error.contains("geh")
    );
    // In Shift JIS, a letter may end in a backslash.
    assert_refused(values(b"path = \"\x95\\\"\n"), "save the file as UTF-8");
    assert_refused(values("a = 1\nconfidence = 0,95\n"), "line 2: a comma outside brackets");
    assert_refused(values("name = “cell”\n"), "line 1: a curly quote");
    assert_refused(values("ｎame = 1\n"), "U+FF4E");
}

#[test]
fn size_and_nesting_are_bounded() {
    assert_refused(values(format!("#{}", " ".repeat(1 << 20))), "more than 1 MiB");
    assert_refused(values(format!("a = {}", "[".repeat(100_000))), "more than 16 deep");
    assert_refused(values(format!("a = {}", "{b=".repeat(100_000))), "more than 16 deep");
    assert_refused(values(format!("[a{}]", ".'a'".repeat(100_000))), "more than 8 parts");
    assert_eq!(values("'a[99999999999]' = 1"), Ok(json!({ "a[99999999999]": 1 })));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn nothing_inside_quotes_is_changed(text in "[a-c#,.\\[{`'\"\\\\“\u{a0}é\n]{0,24}") {
        let quoted = json!(text).to_string();
        let long = format!("\"\"{}\"\"", quoted.replace("\\\\", "\\u005C").replace("\\n", "\\n\\\n"));
        let file = format!("short = {quoted} # it's\nlong = {long}\nlast = [1.5, 2.5]");
        prop_assert_eq!(values(file), Ok(json!({ "short": text, "long": text, "last": [1.5, 2.5] })));
    }

    #[test]
    fn any_text_gives_a_table_or_one_line_of_error(text in "(a|B|1|é|[=.,#'\"\\\\ \n\\[\\]{}]){0,30}") {
        match values(text) {
            Ok(values) => prop_assert!(values.is_object()),
            Err(error) => prop_assert!(!error.is_empty() && !error.contains('\n')),
        }
    }
}

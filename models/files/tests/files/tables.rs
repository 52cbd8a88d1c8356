//! Tables.

use layerloop_files::Table;
use proptest::prelude::*;

use crate::packing::{encodings, gzip};
use crate::{assert_refused, seeded};

type Read = (Vec<f64>, Vec<Vec<Option<f64>>>);

/// As `plan layer-time` reads it.
fn cooling(bytes: impl AsRef<[u8]>) -> Result<Read, String> {
    let mut table = Table::parse(bytes.as_ref(), Some("time_s"))?;
    let times_s = table.take("time_s")?;
    table.require_unit("°C")?;
    Ok((times_s, table.columns))
}

fn clean() -> Result<Read, String> {
    Ok((vec![0.0, 1230.0], vec![vec![Some(259.5), Some(-3.0)]]))
}

#[test]
fn what_spreadsheets_and_loggers_save_reads_like_the_clean_file() {
    for text in [
        "time_s,edge\n0,259.5\n1230,-3",
        "Wall test\r\rTime;12:30\redge;Time_s;\r259,5;0;\r;;\r  \r−3;1.230;\r",
        "sep=|\ntime_s|edge\n0|2.595e2\n1 230|-3\n",
        "Time (s)\tEdge [°C]\n0\t259,5\n1\u{a0}230,0\t-3\n",
        "Time,Edge\ns,°C\n0,259.5\n\"1,230\",-3\n",
        "time/min, \"edge\"\n0, \"259.5\"\n20.5, -3\n",
        "time_ms;edge\n0;259,5\n1.230.000;-3\n",
        "time_s,edge\n0 s,259.5 °C\n1'230 s,-3°C\n",
        ",time_s,Remarks,edge,Date,Who\n0,0,\"fan on,\nlid off\",259.5,2024-01-02,Jo\n1,1230,2,-3,2024-01-02,\n",
        "```csv\ntime_s,edge\n0,259.5\n# lid off\n1230,-3\n```\n\u{1a}",
    ] {
        assert_eq!(cooling(text), clean(), "{text}");
    }
    assert_eq!(cooling(b"time_s;K\xf6rper \xb0C\n0;259,5\n1\xa0230;-3\n"), clean());
    for bytes in encodings("壁の試験\ntime_s,edge\n0,259.5\n1230,-3\n") {
        assert_eq!((cooling(gzip(&bytes)), cooling(bytes)), (clean(), clean()));
    }
}

#[test]
fn other_commands_columns_are_found_in_any_order_and_spelling() {
    let text = "Beta 1;BETA0;Temperature (°C);Distance (m);Input [%]\n1/s;K/s;;;\n0,01;1,007;135;1,5;40\n";
    let mut table = Table::parse(text.as_bytes(), Some("distance_mm")).unwrap();
    assert_refused(table.take("output"), "has no column `output`");
    assert_eq!(table.lines, [3]);
    let row =
        ["distance_mm", "temperature_c", "beta0", "beta1", "input"].map(|name| table.take(name).unwrap()[0]);
    assert_eq!(row, [1500.0, 135.0, 1.007, 0.01, 40.0]);

    let mut table = Table::parse(b"X (mm),X (px)\n1,2\n", Some("x_px")).unwrap();
    assert_eq!([table.take("x_px"), table.take("x_mm")], [Ok(vec![2.0]), Ok(vec![1.0])]);
}

#[test]
fn what_is_ambiguous_or_wrong_is_named() {
    for (text, naming) in [
        ("title\ntime_s,edge\n0,260\n\n\n1,2S9\n", "line 6, column `edge`: `2S9` is not a number"),
        ("time_s,edge\n0,260 deg\n", "`260 deg` is not a number"),
        ("time_s,edge\n0,260\n1,#DIV/0!\n", "`#DIV/0!` is not a number"),
        ("time_s,edge\n0,1e999\n", "`1e999` is not a number"),
        ("time_s,edge\n00:01:00,260\n", "line 2, column `time_s`: `00:01:00`"),
        ("time_s;edge\n999;260\n1.000;259\n", "line 3, column `time_s`: `1.000` may have a decimal mark or"),
        ("time_s\tedge\n1,234\t260\n", "`1,234` may have"),
        ("time_s,edge\n0,259,5\n", "line 2 has 3 cells"),
        ("time_s,edge\n,260\n", "line 2: `time_s` is empty"),
        ("time,edge\n0,260\n", "column `time` states no unit"),
        ("Time (days),edge\n0,260\n", "is in `days`"),
        ("time_s,edge\nmin,°C\n0,260\n", "is named for s, but said to be in min"),
        ("time,edge\n30 s,260\n1 min,250\n", "`1 min` is not in s"),
        ("time,edge\n30,260\n1 min,250\n", "`1 min` has a unit"),
        ("time_s,edge (°F)\n0,500\n", "column `edge (°F)` is in °F"),
        ("time_s,TIME_S\n0,1\n", "could both be `time_s`"),
        ("time_s,,edge\n0,255,260\n", "column 2 has numbers and no name"),
        ("time_s,edge,note\n0,260,\"5 in\n1,259,\n", "line 2: a quote is opened"),
        ("time_s,edge\n", "has no rows"),
        ("time_s,edge\n0,2\0\0\0", "line 2: a NUL byte"),
        ("a,b\n1,2\n", "no header row with a column `time_s`"),
        ("", "is empty"),
    ] {
        assert_refused(cooling(text), naming);
    }
}

#[test]
fn a_table_past_a_limit_is_refused() {
    assert_refused(
        cooling(format!("time_s,edge\n0,{}", "1".repeat(1 << 20))),
        "line 2 is over 1048576 bytes",
    );
    assert_refused(cooling(format!("time_s{}\n0\n", ",p".repeat(50_000))), "the limit is 50000");
    let sparse = format!("time_s{}\n{}", ",p".repeat(40_000), "0\n".repeat(501));
    assert_refused(cooling(sparse), "20000000 cells");
}

#[test]
fn a_table_is_told_from_gcode_without_knowing_its_columns() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let recognise = |text: &str| {
        std::fs::write(file.path(), text).unwrap();
        Table::recognise(file.path()).map(|table| table.map(|table| table.names))
    };
    assert_eq!(recognise("Log;7\nM1;M2\ns;mm\n0,5;2,5\n").unwrap().unwrap(), ["M1", "M2"]);
    assert_eq!(recognise("part,who,a,b\nlid,Jo,,\ncup,Jo,1,2\n").unwrap().unwrap(), ["a", "b"]);
    assert_refused(recognise("1,2\n3,4\n").unwrap(), "no row of names");
    assert_eq!(recognise("; bed, size\n; corners,0,200\n  N1 G28\n"), None);
    assert_eq!(recognise("; bed, size\n; corners,0,200\nG28\n"), None);
}

proptest! {
    #![proptest_config(seeded())]

    /// Whole numbers and three decimals are where a thousands separator could be misread.
    #[test]
    fn numbers_in_any_convention_are_read_exactly_or_refused_as_ambiguous(
        thousandths in prop::collection::vec(-9_000_000_000_i64..9_000_000_000, 2..6),
        shrink in prop::sample::select(vec![1, 1000, 100_000]),
        decimals in 0..=3_usize,
        (separator, decimal, grouping) in prop::sample::select(vec![
            (',', ".", ""), (',', ".", ","), ('\t', ".", ","), ('\t', ",", ""), (';', ",", "."), (';', ",", " "),
            (';', ".", "'"),
        ]),
    ) {
        let (mut text, mut expected) = (format!("time_s{separator}edge\n"), Vec::new());
        for number in thousandths {
            let plain = format!("{:.decimals$}", (number / shrink) as f64 / 1000.0);
            let (whole, fraction) = plain.trim_start_matches('-').split_once('.').unwrap_or((plain.trim_start_matches('-'), ""));
            let groups: Vec<_> = whole.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
            let (sign, mark) = (if plain.starts_with('-') { "-" } else { "" }, if decimals > 0 { decimal } else { "" });
            text += &format!("\"{sign}{}{mark}{fraction}\"{separator}20\n", groups.join(grouping));
            expected.push(plain.parse::<f64>().unwrap());
        }
        match cooling(&text) {
            Ok((times_s, _)) => prop_assert_eq!(times_s, expected),
            Err(error) => prop_assert!(error.contains("thousands") && (decimals == 0 || decimals == 3), "{error}"),
        }
    }

    #[test]
    fn any_text_is_refused_or_gives_columns_of_one_length(body in "([0-9]{1,3}|[,;.\t\n\"e°C -]){0,30}") {
        if let Ok((times_s, columns)) = cooling(format!("time_s,a,b\n{body}")) {
            prop_assert!(times_s.iter().all(|time_s| time_s.is_finite()));
            prop_assert!(columns.iter().all(|column| column.len() == times_s.len()));
        }
    }
}

//! Text and tables.
#![no_main]

use layerloop_files::Table;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for key in [Some("time_s"), None] {
        let Ok(mut table) = Table::parse(bytes, key) else { continue };
        assert_eq!(table.names.len(), table.columns.len());
        assert!(table.columns.iter().all(|column| column.len() == table.lines.len()));
        assert!(table.columns.iter().flatten().flatten().all(|value| value.is_finite()));
        assert!(table.lines.is_sorted_by(|above, below| above < below));
        for name in ["time_s", "x_mm", "temperature_c", "input"] {
            assert!(table.take(name).iter().flatten().all(|value| value.is_finite()));
        }
        let _ = table.require_unit("°C");
    }
});

//! Files that are read whole, as they are stored.

use std::io::ErrorKind;

use layerloop_files::read_bytes;

use crate::assert_refused;

#[test]
fn bytes_come_back_undecoded_up_to_the_limit_and_from_files_alone() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("net.onnx");
    let read = |path: &std::path::Path| read_bytes(path, 1 << 20).map_err(|error| error.to_string());
    assert_eq!(read_bytes(&path, 1 << 20).unwrap_err().kind(), ErrorKind::NotFound);
    // They begin as UTF-16 and gzip do.
    for bytes in [b"\xFF\xFEa\0".to_vec(), b"\x1F\x8B".repeat(1 << 19)] {
        std::fs::write(&path, &bytes).unwrap();
        assert_eq!(read(&path), Ok(bytes));
    }
    std::fs::write(&path, vec![0_u8; (1 << 20) + 1]).unwrap();
    assert_refused(read(&path), "more than 1 MiB");
    assert_refused(read(folder.path()), "not a file, but a folder");
}

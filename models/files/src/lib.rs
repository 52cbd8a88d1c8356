//! Files as people save them. Each reader gives the clean file's result, or says what is ambiguous.
//!
//! A format is known by its content, never by its name. docs/files.md states the limits.

mod bgcode;
mod chunks;
mod content;
pub mod settings;
mod table;
mod text;
mod wide;

pub use content::{
    Content, LARGEST_JOB_BYTES, LARGEST_STL_BYTES, LARGEST_WHOLE_BYTES, is_packed_job, read_bytes,
};
pub use table::Table;

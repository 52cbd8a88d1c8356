//! Both forms of STL. Stored normals are often wrong, so only the order of the corners counts.

use super::{MeshError, Triangle};

const HEADER_BYTES: usize = 84;
const TRIANGLE_BYTES: usize = 50;
const MOST_TRIANGLES: usize = 5_000_000;
const FURTHEST_MM: f64 = 1e7;

pub fn parse(file: &[u8]) -> Result<Vec<Triangle>, MeshError> {
    let is_text = !is_whole_binary(file, file.len() as u64) && is_ascii(file);
    let triangles = if is_text { ascii(&String::from_utf8_lossy(file))? } else { binary(file)? };
    if triangles.is_empty() {
        return Err(MeshError::Invalid("holds no triangles".into()));
    }
    match triangles.iter().position(|it| !it.as_flattened().iter().all(|mm| mm.abs() < FURTHEST_MM)) {
        None => Ok(triangles),
        Some(index) => Err(MeshError::Invalid(format!(
            "has a corner in triangle {} that is no number, or over 10 km away: export it again",
            index + 1
        ))),
    }
}

fn stated_triangles(file: &[u8]) -> Option<usize> {
    Some(u32::from_le_bytes(*file.get(80..)?.first_chunk()?) as usize)
}

pub fn is_whole_binary(opening: &[u8], file_bytes: u64) -> bool {
    let bytes = |count: usize| HEADER_BYTES as u64 + TRIANGLE_BYTES as u64 * count as u64;
    stated_triangles(opening).is_some_and(|count| count > 0 && bytes(count) == file_bytes)
}

/// A binary file may begin with `solid` too, but the top byte of its count is a NUL.
pub fn is_ascii(file: &[u8]) -> bool {
    let opening = &file[..file.len().min(1024)];
    let text =
        opening.strip_prefix(b"\xef\xbb\xbf").unwrap_or(opening).trim_ascii_start().to_ascii_lowercase();
    text.starts_with(b"solid") && !text.contains(&0) && text.windows(5).any(|word| word == b"facet")
}

fn too_many() -> MeshError {
    MeshError::Invalid(format!("has more than {MOST_TRIANGLES} triangles: export it more coarsely"))
}

fn binary(file: &[u8]) -> Result<Vec<Triangle>, MeshError> {
    let stated = stated_triangles(file).filter(|count| *count < 1 << 24).ok_or(MeshError::NotStl)?;
    let (records, _) = file[HEADER_BYTES..].as_chunks::<TRIANGLE_BYTES>();
    if records.len() < stated {
        return Err(MeshError::CutOff { triangles: records.len() });
    }
    // Some writers never go back to fill in the count, and some pad the file.
    let count = if stated == 0 { records.len() } else { stated };
    if records[count..].as_flattened().iter().any(|byte| !matches!(byte, 0 | 0x1a | b' ')) {
        return Err(MeshError::Invalid(format!("goes on past its {stated} triangles: export it again")));
    }
    if count > MOST_TRIANGLES {
        return Err(too_many());
    }
    let triangle = |record: &[u8; TRIANGLE_BYTES]| {
        let (numbers, _) = record.as_chunks::<4>();
        [3, 6, 9].map(|corner| [0, 1, 2].map(|axis| f64::from(f32::from_le_bytes(numbers[corner + axis]))))
    };
    Ok(records[..count].iter().map(triangle).collect())
}

fn ascii(text: &str) -> Result<Vec<Triangle>, MeshError> {
    let (mut triangles, mut corners) = (Vec::new(), Vec::new());
    let mut in_facet = false;
    let lines = text.split(if text.contains('\n') { '\n' } else { '\r' });
    for (number, line) in (1..).zip(lines) {
        let invalid = |problem: &str| MeshError::Invalid(format!("has {problem} in line {number}"));
        let mut words = line.trim_start_matches('\u{feff}').split_whitespace();
        while let Some(word) = words.next() {
            let is = |keyword: &str| word.eq_ignore_ascii_case(keyword);
            if is("solid") || is("endsolid") {
                // The rest is a name, which may hold any word.
                break;
            } else if is("facet") {
                in_facet = true;
            } else if is("vertex") {
                let mut next = || words.next().and_then(|word| word.replace(',', ".").parse::<f64>().ok());
                match [next(), next(), next()] {
                    [Some(x), Some(y), Some(z)] => corners.push([x, y, z]),
                    _ if std::ptr::eq(
                        line.as_bytes().as_ptr_range().end,
                        text.as_bytes().as_ptr_range().end,
                    ) =>
                    {
                        return Err(MeshError::CutOff { triangles: triangles.len() });
                    }
                    _ => return Err(invalid("a vertex without three numbers")),
                }
            } else if is("endfacet") {
                triangles.push(corners[..].try_into().map_err(|_| invalid("a facet without three corners"))?);
                corners.clear();
                in_facet = false;
            }
        }
        if triangles.len() > MOST_TRIANGLES {
            return Err(too_many());
        }
    }
    match in_facet || !corners.is_empty() {
        true => Err(MeshError::CutOff { triangles: triangles.len() }),
        false => Ok(triangles),
    }
}

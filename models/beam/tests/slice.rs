#![cfg(test)]

use layerloop_beam::{Mask, Mesh, MeshError};

type Triangle = [[f32; 3]; 3];

fn block(low: [f32; 3], high: [f32; 3]) -> Vec<Triangle> {
    let corner =
        |bits: usize| [0, 1, 2].map(|axis| if bits >> axis & 1 == 1 { high[axis] } else { low[axis] });
    let sides = [[0, 2, 3, 1], [4, 5, 7, 6], [0, 1, 5, 4], [2, 6, 7, 3], [0, 4, 6, 2], [1, 3, 7, 5]];
    sides.iter().flat_map(|&[a, b, c, d]| [[a, b, c], [a, c, d]]).map(|it| it.map(corner)).collect()
}

fn cube() -> Vec<Triangle> {
    block([0.0; 3], [2.0; 3])
}

fn reversed(triangles: Vec<Triangle>) -> Vec<Triangle> {
    triangles.iter().map(|&[a, b, c]| [b, a, c]).collect()
}

fn binary(triangles: &[Triangle]) -> Vec<u8> {
    let mut file = format!("{:80}", "solid with a facet").into_bytes();
    file.extend((triangles.len() as u32).to_le_bytes());
    for triangle in triangles {
        file.extend([0; 12]);
        file.extend(triangle.as_flattened().iter().flat_map(|mm| mm.to_le_bytes()).chain([0; 2]));
    }
    file
}

fn ascii(triangles: &[Triangle]) -> String {
    let facet = |it: &Triangle| {
        let corners = it.map(|[x, y, z]| format!("vertex {x:.1} {y:e} {z}\n")).concat();
        format!("facet normal 0 0 0\nouter loop\n{corners}endloop\nendfacet\n")
    };
    format!("solid a vertex\n{}endsolid\n", triangles.iter().map(facet).collect::<String>())
}

fn masks(file: &[u8]) -> Vec<Mask> {
    let slices = Mesh::parse(file).unwrap().slicer(200.0, 500.0, 2).unwrap();
    (0..slices.len()).map(|index| slices.mask(index)).collect()
}

fn cube_masks() -> Vec<Mask> {
    vec![Mask::from_fn(14, 14, |x, y| (2..12).contains(&x) && (2..12).contains(&y)); 4]
}

#[test]
fn a_cube_is_centred_within_its_margin_however_it_was_saved() {
    let text = ascii(&cube());
    for file in [
        binary(&block([100.1, -7.3, 5.0], [102.1, -5.3, 7.0])),
        [binary(&cube()), vec![0; 70]].concat(),
        format!("\u{feff}{}", text.to_uppercase().replace('\n', "\r\n")).into(),
        text.replace('\n', "\r").replace('.', ",").into(),
    ] {
        assert_eq!(masks(&file), cube_masks());
    }
}

#[test]
fn the_first_row_is_the_highest_y_and_the_first_layer_the_lowest() {
    let masks = masks(&binary(&[cube(), block([0.0, 1.8, 2.0], [0.2, 2.0, 2.5])].concat()));
    assert_eq!(masks[4].voxels().collect::<Vec<_>>(), [[2, 2]]);
}

#[test]
fn shells_are_united_and_cavities_kept() {
    let counts =
        |other| masks(&binary(&[cube(), other].concat())).iter().map(Mask::count).collect::<Vec<_>>();
    assert_eq!(counts(block([1.0, 1.0, 0.0], [3.0, 3.0, 1.0])), [175, 175, 100, 100]);
    assert_eq!(counts(block([2.0, 0.0, 0.0], [4.0, 2.0, 2.0])), [200; 4]);
    assert_eq!(counts(cube()), [100; 4]);
    assert_eq!(counts(reversed(block([0.6, 0.6, 0.5], [1.4, 1.4, 1.5]))), [100, 84, 84, 100]);
}

#[test]
fn harmless_flaws_change_no_mask() {
    assert_eq!(masks(&binary(&reversed(cube()))), cube_masks());
    for at in 0..12 {
        let [a, b, c] = cube()[at];
        let middle = [0, 1, 2].map(|axis| a[axis].midpoint(b[axis]));
        for flaw in [
            vec![[b, a, c]],
            vec![[a, b, c], [b, c, a]],
            vec![[a, b, c], [a, a, b], [a, middle, b]],
            vec![[a.map(|mm| mm + 1e-5), b, c]],
            vec![[a, middle, c], [middle, b, c]],
        ] {
            let mut flawed = cube();
            flawed.splice(at..=at, flaw.clone());
            assert_eq!(masks(&binary(&flawed)), cube_masks(), "{flaw:?}");
        }
    }
}

#[test]
fn a_hole_is_refused_with_one_of_its_edges() {
    let mut open = cube();
    let lost = open.remove(5).map(|corner| corner.map(f64::from));
    let Err(MeshError::Open { edges: 3, from_mm, to_mm }) = Mesh::parse(&binary(&open)) else { panic!() };
    assert!(lost.contains(&from_mm) && lost.contains(&to_mm));
}

#[test]
fn a_file_cut_anywhere_and_a_part_in_the_wrong_unit_are_refused() {
    let (bytes, text) = (binary(&cube()), ascii(&cube()));
    assert!((0..bytes.len()).all(|length| Mesh::parse(&bytes[..length]).is_err()));
    assert!((0..text.len() - 10).all(|length| Mesh::parse(&text.as_bytes()[..length]).is_err()));
    assert_eq!(Mesh::parse(&bytes[..300]).unwrap_err(), MeshError::CutOff { triangles: 4 });
    for side in [0.01, 10_000.0] {
        let mesh = Mesh::parse(&binary(&block([0.0; 3], [side; 3]))).unwrap();
        assert!(mesh.slicer(200.0, 50.0, 2).unwrap_err().to_string().contains("millimetres"));
    }
}

#[test]
fn the_masks_of_real_meshes_add_up_to_their_volume() {
    let Some(samples) = std::env::var_os("LAYERLOOP_SAMPLES") else {
        return println!("SKIPPED: real meshes need LAYERLOOP_SAMPLES");
    };
    for file in std::fs::read_dir(std::path::Path::new(&samples).join("stl")).unwrap() {
        let path = file.unwrap().path();
        let mesh = Mesh::parse(&std::fs::read(&path).unwrap()).unwrap();
        let slices = mesh.slicer(200.0, 50.0, 1).unwrap();
        let voxels: usize = (0..slices.len()).map(|index| slices.mask(index).count()).sum();
        let ratio = voxels as f64 * 0.2 * 0.2 * 0.05 / mesh.volume_mm3();
        println!("{}: {ratio:.4}", path.display());
        assert!((ratio - 1.0).abs() < 0.01);
    }
}

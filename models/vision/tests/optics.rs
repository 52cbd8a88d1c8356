//! Lenses and nudges, on pictures whose truth is known.
#![allow(clippy::unwrap_used)]

use layerloop_vision::{Chessboard, Follower, Image, Landmark, Lens, Levels, Projection, Spot, Verdict};
use nalgebra::{Rotation3, Vector3};

const LENS: Lens =
    Lens { focal_px: [160.0; 2], centre_px: [80.0, 60.0], distortion: [-0.3, 0.0, 0.0, 0.0, 0.0] };

#[test]
fn a_view_through_a_lens_bends_as_the_lens_does_and_shows_nothing_from_beside_it() {
    let seen = |[x, y, z]: [f64; 3]| {
        let (x, y) = (x / (1000.0 - z), y / (1000.0 - z));
        let bend = 160.0 * (1.0 - 0.3 * (x * x + y * y));
        Landmark { mm: [x * (1000.0 - z), y * (1000.0 - z), z], px: [80.0 + bend * x, 60.0 + bend * y] }
    };
    let corner = |it: usize| [[-400.0, 380.0][it & 1], [-280.0, 250.0][it >> 1 & 1], [0.0, 200.0][it >> 2]];
    let marks: Vec<_> = (0..8).map(corner).map(seen).collect();
    let (view, inside) = (Projection::through(Some(LENS), &marks).unwrap(), seen([200.0, 20.0, 50.0]));
    assert!(view.off_px(&inside) < 1e-3);
    assert!(Projection::from_landmarks(&marks).unwrap().off_px(&inside) > 1.0);
    // The polynomial alone would put this near the middle of the picture.
    assert_eq!(view.pixel([1800.0, 0.0, 0.0]), None);
}

/// 7 by 5 squares, 3 K apart in hundredths of a kelvin, on a margin that is colder than both, with a stuck pixel.
fn thermal_board(tilt: [f64; 2]) -> Vec<u16> {
    let back = Rotation3::from_euler_angles(tilt[0], tilt[1], 0.1).inverse();
    let eye = back * Vector3::new(2.0 * tilt[1], 2.0 * tilt[0], -13.0);
    let count = |x: f64, y: f64| {
        let ray = back * Vector3::new((x - 80.0) / 160.0, (y - 60.0) / 160.0, 1.0);
        let on = eye - ray * (eye.z / ray.z) + Vector3::new(3.5, 2.5, 0.0);
        let inside = (0.0..7.0).contains(&on.x) && (0.0..5.0).contains(&on.y);
        if inside && (on.x as u8 + on.y as u8).is_multiple_of(2) { 29_800.0 } else { 29_500.0 }
    };
    let pixel = |at: u32| {
        let within = |step: u32| f64::from(step) / 4.0 - 0.375;
        let part =
            |it: u32| count(f64::from(at % 160) + within(it % 4), f64::from(at / 160) + within(it / 4));
        if at == 170 { u16::MAX } else { ((0..16).map(part).sum::<f64>() / 16.0) as u16 }
    };
    (0..160 * 120).map(pixel).collect()
}

#[test]
fn a_faint_inverted_board_in_16_bits_gives_the_focal_length() {
    let board = Chessboard { corners: [6, 4], square_mm: 30.0 };
    let find = |tilt| board.find(Image { width: 160, counts: &thermal_board(tilt) }).unwrap().unwrap();
    let boards = [[0.5, 0.0], [-0.5, 0.1], [0.0, 0.5], [0.1, -0.5], [0.4, 0.4], [-0.4, -0.4]].map(find);
    let fit = board.calibrate(&boards, [160, 120]).unwrap();
    assert!((fit.lens.focal_px[0] - 160.0).abs() < 2.5 && fit.error_px < 0.2, "{fit:?}");
    assert!(board.find(Image { width: 160, counts: &[29_500; 160 * 120] }).unwrap().is_none());
}

/// Where a follower ends that watches a straight wall along row 50. The scene is in degrees.
fn followed(scene: impl Fn(usize, usize) -> u16) -> [f64; 2] {
    let mut follower = Follower::new(Levels { ambient: 24, warm: 72, hot: 120, deposition: 260 }, 24.0);
    let wall: Vec<_> = (30..130).map(|x| Spot { centre_px: [f64::from(x), 50.0], radius_px: 1.5 }).collect();
    let counts: Vec<u16> = (0..160 * 120).map(|at| scene(at % 160, at / 160)).collect();
    let image = Image { width: 160, counts: &counts };
    let moves = (0..40).filter(|_| follower.follow(&wall, image, Some(image)) == Verdict::Moved).count();
    assert!(moves <= 1);
    follower.shift_px()
}

#[test]
fn a_straight_wall_moves_the_view_across_it_and_never_along_it() {
    let [along, across] = followed(|_, y| if y.abs_diff(57) <= 1 { 200 } else { 24 });
    assert!(along.abs() < 0.5 && (across - 7.0).abs() < 0.5, "{along}, {across}");
    let hotter_to_the_right = |x: usize, y: usize| if y.abs_diff(50) <= 1 { 100 + x as u16 } else { 24 };
    assert_eq!(followed(hotter_to_the_right), [0.0; 2]);
}

#[test]
fn a_hot_head_warmer_layers_below_or_an_even_picture_leave_the_view_alone() {
    let wall = |y: usize| if y.abs_diff(50) <= 1 { 130 } else { 24 };
    assert_eq!(
        followed(|x, y| if (60..90).contains(&x) && (25..45).contains(&y) { 260 } else { wall(y) }),
        [0.0; 2]
    );
    assert_eq!(followed(|_, y| if (52..70).contains(&y) { 145 } else { wall(y) }), [0.0; 2]);
    assert_eq!(followed(|_, _| 180), [0.0; 2]);
    assert_eq!(followed(|_, _| 24), [0.0; 2]);
}

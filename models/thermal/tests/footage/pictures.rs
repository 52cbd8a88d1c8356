//! Pictures, raw frames and folders.

use std::io::Cursor;

use image::{DynamicImage, GrayImage, ImageBuffer, ImageFormat, Luma, Rgb, RgbImage};
use layerloop_thermal::{Footage, Problem, RawLayout, Scene};
use tiff::encoder::{TiffEncoder, colortype};

use crate::{celsius, read};

fn encoded(picture: impl Into<DynamicImage>, format: ImageFormat) -> Vec<u8> {
    let mut file = Cursor::new(Vec::new());
    picture.into().write_to(&mut file, format).unwrap();
    file.into_inner()
}

#[test]
fn grey_keeps_its_counts_colour_becomes_grey_and_half_a_picture_is_refused() {
    for format in [ImageFormat::Png, ImageFormat::Tiff, ImageFormat::Bmp, ImageFormat::Jpeg] {
        let grey = encoded(GrayImage::from_pixel(40, 30, Luma([77])), format);
        let shot = &read(grey.clone()).unwrap()[0];
        assert_eq!(
            (shot.width, shot.height, shot.bits, shot.counts[5], shot.clip_count),
            (40, 30, 8, 77, 255)
        );
        let green = encoded(RgbImage::from_pixel(8, 8, Rgb([0, 200, 0])), format);
        assert!(read(green).unwrap()[0].counts[0].abs_diff(143) <= 1, "{format:?}");
        assert!(read(grey[..grey.len() / 2].into()).unwrap_err().contains("cannot be read as"), "{format:?}");
    }
    for format in [ImageFormat::Png, ImageFormat::Tiff] {
        let shot = &read(encoded(ImageBuffer::from_pixel(2, 1, Luma([29_315_u16])), format)).unwrap()[0];
        assert_eq!((shot.bits, &shot.counts[..], shot.calibration()), (16, &[29_315; 2][..], None));
    }
    assert!(read(encoded(GrayImage::new(8193, 1), ImageFormat::Png)).unwrap_err().contains("8193 × 1"));
}

#[test]
fn each_page_of_a_tiff_is_a_frame_and_floating_point_is_celsius() {
    let mut file = Cursor::new(Vec::new());
    let mut pages = TiffEncoder::new(&mut file).unwrap();
    pages.write_image::<colortype::Gray16>(2, 1, &[1, 2]).unwrap();
    pages.write_image::<colortype::Gray32Float>(2, 1, &[-5.25, 650.5]).unwrap();
    pages.write_image::<colortype::Gray32Float>(2, 1, &[7000.0, f32::NAN]).unwrap();
    let shots = read(file.into_inner()).unwrap();
    assert_eq!(shots[0].counts, [1, 2]);
    let read_c = celsius(&shots[1], Scene::default());
    assert!((read_c[0] + 5.25).abs() < 0.011 && (read_c[1] - 650.5).abs() < 0.011);
    assert_eq!((&shots[2].counts[..], shots[2].calibration()), (&[7000, 0][..], None));
}

#[test]
fn a_folder_is_read_in_natural_order_by_content_and_goes_on_after_a_damaged_file() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, bytes: &[u8]| std::fs::write(folder.path().join(name), bytes).unwrap();
    for name in ["frame10.png", "Frame2.jpg", "frame009", "._frame1.png"] {
        write(name, &encoded(GrayImage::new(1, 1), ImageFormat::Png));
    }
    write("frame3.png", b"");
    write("notes.txt", b"BMW");
    let footage = Footage::open(folder.path(), None).unwrap();
    assert_eq!(footage.ignored(), [folder.path().join("notes.txt")]);
    let names: Vec<_> =
        footage.map(|shot| shot.map_or_else(|error| error.problem.to_string(), |shot| shot.source)).collect();
    assert_eq!(names, ["Frame2.jpg", "is empty", "frame009", "frame10.png"]);
}

#[test]
fn raw_frames_need_a_layout_that_divides_the_file() {
    let open = |width, bits| {
        Footage::from_bytes(vec![1, 0, 2, 0, 3, 0, 4, 1], Some(&RawLayout { width, height: 1, bits }))
    };
    let mut footage = open(2, 16).unwrap();
    footage.pass().unwrap().unwrap();
    assert_eq!(footage.next().unwrap().unwrap().counts, [3, 260]);
    assert!(footage.pass().is_none());
    assert_eq!(open(2, 8).unwrap().count(), 4);
    assert!(open(3, 16).err().unwrap().to_string().contains("no whole number"));
    assert!(matches!(open(0, 16).err().unwrap().problem, Problem::Size { .. }));
    assert!(matches!(
        Footage::from_bytes(vec![0; 8], None).err().unwrap().problem,
        Problem::Unknown { bytes: 8 }
    ));
}

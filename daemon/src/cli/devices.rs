//! `devices`: the cameras, serial ports and DACs that this computer has. No serial port is opened, since that
//! resets many printers.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use layerloop_drivers::v4l2;
use nix::unistd::{AccessFlags, Gid, Group, access};
use serde_json::{Value, json};

use super::Report;

#[derive(clap::Args)]
pub struct Devices {
    /// The folder that holds sys and dev
    #[arg(long, value_name = "DIR", default_value = "/")]
    root: PathBuf,
}

/// One device, for programs and for people.
struct Entry {
    json: Value,
    lines: Vec<String>,
}

pub fn devices(Devices { root }: &Devices) -> Report {
    let list = |class: &str, entry: fn(&Path, &Path) -> Option<Entry>| -> Vec<Entry> {
        children(&root.join("sys").join(class)).iter().filter_map(|folder| entry(root, folder)).collect()
    };
    let (mut json, mut lines) = (json!({}), Vec::new());
    for (key, title, entries, hint) in [
        ("cameras", "Cameras", list("class/video4linux", camera), "network cameras use the `video` driver"),
        ("serial_ports", "Serial ports", list("class/tty", serial_port), "is the printer plugged in and on?"),
        ("dacs", "DACs", list("bus/iio/devices", dac), "is the DAC's kernel module loaded?"),
    ] {
        lines.push(if entries.is_empty() { format!("{title}: none; {hint}") } else { format!("{title}:") });
        for entry in &entries {
            let indents = ["  "].into_iter().chain(std::iter::repeat("    "));
            lines.extend(indents.zip(&entry.lines).map(|(indent, line)| format!("{indent}{line}")));
        }
        json[key] = entries.into_iter().map(|entry| entry.json).collect();
    }
    Report::new(json, lines.join("\n"))
}

/// `video2` comes before `video10`.
fn children(folder: &Path) -> Vec<PathBuf> {
    let mut paths: Vec<_> =
        folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path()).collect();
    paths.sort_by_cached_key(|path| layerloop_thermal::natural_key(&crate::text::file_name(path)));
    paths
}

fn attribute(folder: &Path, name: &str) -> Option<String> {
    let text = String::from_utf8_lossy(&std::fs::read(folder.join(name)).ok()?).trim().to_owned();
    Some(text).filter(|text| !text.is_empty())
}

/// What stands in the way of using it.
fn barrier(path: &Path, need: AccessFlags) -> Option<String> {
    let Ok(found) = path.metadata() else { return Some(format!("{} is missing", path.display())) };
    access(path, need).err()?;
    let group = Group::from_gid(Gid::from_raw(found.gid())).ok().flatten().filter(|_| found.gid() != 0);
    Some(match group {
        Some(group) => format!("no permission; add this user to the group `{}`", group.name),
        None => "no permission; give this user access with a udev rule".into(),
    })
}

/// What cameras and serial ports share. `links` is the folder in /dev with their lasting names.
fn node(root: &Path, folder: &Path, links: &str) -> Option<(Entry, PathBuf)> {
    let path = root.join("dev").join(folder.file_name()?);
    let real = path.canonicalize().ok();
    let by_id = children(&root.join("dev").join(links).join("by-id"));
    let by_id = by_id.into_iter().find(|link| real.is_some() && link.canonicalize().ok() == real);
    let device = folder.join("device").canonicalize().unwrap_or_default();
    let usb = device.ancestors().find(|folder| folder.starts_with("/") && folder.join("idVendor").exists());
    let of_usb = |name| attribute(usb?, name);
    let id =
        of_usb("idVendor").zip(of_usb("idProduct")).map(|(vendor, product)| format!("{vendor}:{product}"));
    let [maker, product, serial] = ["manufacturer", "product", "serial"].map(of_usb);
    let problem = barrier(&path, AccessFlags::R_OK | AccessFlags::W_OK);

    let names = [
        attribute(folder, "name"),
        id.as_ref().map(|id| format!("USB {id}")),
        maker.clone(),
        product.clone(),
    ];
    let names: Vec<String> = names.into_iter().flatten().collect();
    let mut lines = vec![format!("{}  {}", path.display(), names.join(", ")).trim_end().to_owned()];
    lines.extend(by_id.as_ref().map(|link| format!("lasting name: {}", link.display())));
    lines.extend(problem.clone());
    let json = json!({
        "path": path.to_string_lossy(), "by_id": by_id.as_ref().map(|link| link.to_string_lossy()),
        "usb_id": id, "manufacturer": maker, "product": product, "serial": serial, "problem": problem,
    });
    Some((Entry { json, lines }, path))
}

fn camera(root: &Path, folder: &Path) -> Option<Entry> {
    // The class also has radio tuners and sub-devices.
    folder.file_name()?.to_str()?.strip_prefix("video")?;
    let (Entry { mut json, mut lines }, path) = node(root, folder, "v4l")?;
    let preset = json["usb_id"].as_str().and_then(v4l2::preset_for);
    let mut offers = Vec::new();
    match v4l2::describe(&path) {
        Ok(found) if found.offers.is_empty() => return None,
        Ok(found) => {
            lines.push(found.summary());
            offers = found.offers;
        }
        Err(problem) if json["problem"].is_null() => {
            json["problem"] = problem.as_str().into();
            lines.push(problem);
        }
        Err(_) => {}
    }
    lines.extend(preset.map(|preset| format!("driver = \"v4l2\", preset = \"{preset}\"")));
    json["name"] = attribute(folder, "name").into();
    json["preset"] = preset.into();
    json["formats"] = json!(offers);
    Some(Entry { json, lines })
}

fn serial_port(root: &Path, folder: &Path) -> Option<Entry> {
    // Consoles have no device, and the kernel keeps ports of type 0 for chips that are not there.
    let is_real = folder.join("device").exists() && attribute(folder, "type").as_deref() != Some("0");
    node(root, is_real.then_some(folder)?, "serial").map(|(entry, _)| entry)
}

fn dac(_root: &Path, folder: &Path) -> Option<Entry> {
    let channel = |file: &PathBuf| -> Option<u32> {
        file.file_name()?.to_str()?.strip_prefix("out_voltage")?.strip_suffix("_raw")?.parse().ok()
    };
    let channels: Vec<u32> = children(folder).iter().filter_map(channel).collect();
    let problem = barrier(&folder.join(format!("out_voltage{}_raw", channels.first()?)), AccessFlags::W_OK);
    let name = attribute(folder, "name");
    let mut lines = vec![format!("{}  voltage channels {channels:?}", folder.display())];
    lines.extend(name.as_ref().map(|name| format!("driver = \"iio-dac\", name = \"{name}\"")));
    lines.extend(problem.clone());
    let json =
        json!({ "path": folder.to_string_lossy(), "name": name, "channels": channels, "problem": problem });
    Some(Entry { json, lines })
}

//! What Klipper's objects say, and what that means for the job.

use serde_json::{Map, Value, json};

use super::pauses::Pauses;
use super::rpc::Down;
use crate::{ControllerEvent, HeaterReading, Role, RunState};

/// A machine has a few dozen objects of interest, each with a few fields.
const MOST_ENTRIES: usize = 256;
const HEATERS: [(&str, &str); 2] = [("extruder", "T"), ("heater_bed", "B")];

pub struct Job {
    pub name: String,
    pub role: Role,
    pub pauses: Pauses,
    /// Its start has been sent, and not yet answered.
    pub starting: bool,
    /// It has been seen to run. Until then Klipper speaks of an earlier job.
    pub seen: bool,
    /// The last layer that began, so that a second pause in the same place is not taken for ours.
    pub released: u32,
    /// Someone else wants the present pause too.
    pub claimed: bool,
    was_paused: bool,
    /// Someone has pressed pause since the last release was decided.
    pub pause_pressed: bool,
    pub paused_by_us: bool,
    /// Our own share of the speed factor, so that overrides do not compound.
    pub factor: f64,
    /// Klipper's own idle timeout and ours, while ours is in force.
    pub idle_timeouts_s: Option<[f64; 2]>,
}

impl Job {
    pub fn new(name: String, role: Role, pauses: Pauses) -> Self {
        Self {
            name,
            role,
            pauses,
            starting: false,
            seen: false,
            released: 0,
            claimed: false,
            was_paused: false,
            pause_pressed: false,
            paused_by_us: false,
            factor: 1.0,
            idle_timeouts_s: None,
        }
    }
}

#[derive(Default)]
pub struct Klipper {
    objects: Map<String, Value>,
    /// The parameters of the query and of the subscription. Null until Klipper is ready.
    pub wanted: Value,
    pub down: Option<Down>,
    pub job: Option<Job>,
    /// A job whose stop failed, until Klipper can be told again.
    pub unstopped: Option<Job>,
    pub reported: Option<ControllerEvent>,
}

/// From the answer to `printer.objects.list`.
pub fn wanted(list: &Value) -> Result<Value, String> {
    let names: Vec<&str> =
        list["objects"].as_array().into_iter().flatten().filter_map(Value::as_str).collect();
    if let Some(missing) = ["virtual_sdcard", "pause_resume"].iter().find(|name| !names.contains(name)) {
        return Err(format!("Klipper's configuration needs a [{missing}] section"));
    }
    let mut objects = json!({
        "webhooks": ["state"],
        "print_stats": ["state", "filename", "message", "info"],
        "pause_resume": ["is_paused"],
        "virtual_sdcard": ["file_position", "file_size"],
        "gcode_move": ["speed_factor"],
        "toolhead": ["homed_axes"],
    });
    for name in names {
        if HEATERS.iter().any(|(heater, _)| *heater == name) {
            objects[name] = json!(["temperature", "target"]);
        } else if name.starts_with("filament_switch_sensor ") || name.starts_with("filament_motion_sensor ") {
            objects[name] = json!(["enabled", "filament_detected"]);
        }
    }
    Ok(json!({ "objects": objects }))
}

impl Klipper {
    /// Takes a notification's parameters, or a call's result.
    pub fn hear(&mut self, method: &str, content: &Value) {
        match method {
            "notify_status_update" => self.merge(&content[0]),
            "printer.objects.subscribe" | "printer.objects.query" => self.merge(&content["status"]),
            // A PAUSE during a hold changes no state. This answer is its only trace.
            "notify_gcode_response"
                if content[0].as_str().is_some_and(|text| text.contains("already paused")) =>
            {
                if let Some(job) = self.job.as_mut().filter(|job| !job.paused_by_us) {
                    (job.claimed, job.pause_pressed) = (true, true);
                }
            }
            _ => {}
        }
    }

    fn merge(&mut self, status: &Value) {
        for (name, fields) in status.as_object().into_iter().flatten() {
            if self.wanted["objects"].get(name).is_some()
                && let Value::Object(known) = self.objects.entry(name).or_insert_with(|| json!({}))
            {
                for (field, value) in fields.as_object().into_iter().flatten() {
                    if known.len() < MOST_ENTRIES {
                        known.insert(field.clone(), value.clone());
                    }
                }
            }
        }
    }

    pub fn forget(&mut self) {
        (self.objects, self.wanted, self.reported) = Default::default();
    }

    pub fn get(&self, object: &str, field: &str) -> &Value {
        self.objects.get(object).map_or(&Value::Null, |fields| &fields[field])
    }

    pub fn text(&self, object: &str, field: &str) -> &str {
        self.get(object, field).as_str().unwrap_or("")
    }

    pub fn is_ready(&self) -> bool {
        self.text("webhooks", "state") == "ready"
    }

    pub fn has_a_job(&self) -> bool {
        matches!(self.text("print_stats", "state"), "printing" | "paused")
    }

    pub fn heaters(&self) -> Vec<HeaterReading> {
        let read = |(object, name): &(&str, &str)| {
            let (actual_c, target_c) =
                (self.get(object, "temperature").as_f64()?, self.get(object, "target"));
            Some(HeaterReading { name: (*name).into(), actual_c, target_c: target_c.as_f64() })
        };
        HEATERS.iter().filter_map(read).collect()
    }

    pub fn state(&mut self) -> (RunState, u32) {
        let state = match self.text("print_stats", "state") {
            "paused" if self.get("pause_resume", "is_paused") == true => RunState::Paused,
            "printing" | "paused" => RunState::Running,
            "complete" => RunState::Finished,
            "cancelled" => RunState::Cancelled,
            "error" => RunState::Failed,
            _ => RunState::Idle,
        };
        let whole = |value: &Value| value.as_u64().unwrap_or(0);
        let stated = whole(&self.get("print_stats", "info")["current_layer"]).try_into().unwrap_or(0);
        let [position, bytes] =
            ["file_position", "file_size"].map(|field| whole(self.get("virtual_sdcard", field)));
        let run_out = self
            .objects
            .values()
            .any(|sensor| sensor["enabled"] == true && sensor["filament_detected"] == false);
        let (active, name) = (self.has_a_job(), self.text("print_stats", "filename").to_owned());

        let Some(job) = &mut self.job else { return (state, stated) };
        let ours = job.role == Role::Watch || name == job.name;
        job.seen |= ours && (active || job.role != Role::Watch);
        if !(ours && job.seen) {
            return (RunState::Idle, 0);
        }
        if job.pauses.is_empty() || active && bytes != job.pauses.job_bytes {
            return (state, stated);
        }
        let (layer, at_pause) = job.pauses.at(position);
        // Klipper answers a command at once and sends its status later, so a claim may come before its pause.
        let is_paused = state == RunState::Paused;
        let was_paused = std::mem::replace(&mut job.was_paused, is_paused);
        job.claimed = if is_paused { job.claimed || run_out } else { job.claimed && !was_paused };
        if state == RunState::Running && !at_pause {
            job.released = job.released.max(layer);
        }
        let waits = state == RunState::Paused && at_pause && layer > job.released && !job.claimed;
        // A pause that someone else has claimed is still one before its layer.
        let unbegun = state == RunState::Paused && at_pause && layer > job.released && !waits;
        (if waits { RunState::Waiting } else { state }, layer - u32::from(unbegun))
    }
}

/// What a driver with one short job makes of Moonraker's notifications, one to a line.
pub fn read_messages(bytes: &[u8]) -> Vec<(RunState, u32)> {
    let pauses = Pauses::find(&b"PAUSE ; layerloop layer 1\nG1 X1\nPAUSE ; layerloop layer 2\n"[..]);
    let list =
        json!({ "objects": ["virtual_sdcard", "pause_resume", "extruder", "filament_switch_sensor a"] });
    let mut klipper = Klipper {
        wanted: wanted(&list).unwrap_or_default(),
        job: pauses.ok().map(|pauses| Job::new("job".into(), Role::Start, pauses)),
        ..Klipper::default()
    };
    let messages = bytes.split(|byte| *byte == b'\n').filter_map(|line| serde_json::from_slice(line).ok());
    let read = |message: Value| {
        klipper.hear(message["method"].as_str().unwrap_or(""), &message["params"]);
        klipper.heaters();
        klipper.state()
    };
    messages.map(read).collect()
}

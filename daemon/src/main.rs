fn main() -> std::process::ExitCode {
    layerloop_drivers::plugin::host(layerloop::cli::main)
}

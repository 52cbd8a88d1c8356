fn main() -> std::process::ExitCode {
    layerloop::cli::main()
}

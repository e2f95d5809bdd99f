//! The `nestor` command.

fn main() -> std::process::ExitCode {
    nestor::main()
}

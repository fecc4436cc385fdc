use spanbus::traced;

#[traced]
struct NotAFunction;

#[traced]
const fn constant() {}

#[traced(level = "info")]
fn unknown_argument() {}

#[traced(skip(password))]
fn skipped(password: &str) -> usize {
    password.len()
}

#[traced(name = "a", name = "b")]
fn named_twice() {}

#[traced(kind = Database)]
fn unknown_kind() {}

#[traced(fields(id = 1))]
fn assigned_field() {}

#[traced(fields(id, "id" => 2))]
fn field_twice(id: u8) -> u8 {
    id
}

fn main() {}

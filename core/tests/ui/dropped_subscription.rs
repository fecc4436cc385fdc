#![deny(unused_must_use)]

fn main() {
    spanbus::subscribe(|_| ());
}

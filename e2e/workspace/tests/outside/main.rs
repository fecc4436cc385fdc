//! Tests of data from outside the project. Each is in a module called `recordings`, by which name it can be skipped.

mod recordings;

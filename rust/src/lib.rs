//! The core of `hf_sabpe`. Text flows through [`split`], [`count`] and [`merge`].
//!
//! `docs/algorithm.md` derives the method. Everything here runs without Python; the `python` feature adds
//! the binding.

mod bitset;
pub mod count;
pub mod encode;
mod error;
mod memory;
pub mod merge;
mod model;
#[cfg(feature = "python")]
mod python;
pub mod shortage;
mod sources;
pub mod split;
mod widespread;
mod work;

pub use error::{Error, Result};
pub use model::Model;
pub use work::Work;

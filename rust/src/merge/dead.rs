use super::{Learned, engine::Task};
pub(super) fn train_without_dead_tokens(_: &Task) -> crate::Result<Learned> {
    Ok(Learned::default())
}

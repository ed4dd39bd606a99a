//! Counts to merges.

mod alphabet;
mod cells;
mod dead;
mod emission;
mod engine;
mod pairs;
mod queue;
mod rules;
mod score;
mod settings;
mod task;

use crate::count::Counts;
use crate::sources::Sources;
pub use crate::sources::Spread;
use crate::{Model, Result, Work};
pub use score::{Priority, RepoFactor};
pub use settings::Settings;
pub use task::{Learned, Merge};

/// Learns merges. Unless `settings.extend` is set, `model` holds only the special tokens and the affixes.
///
/// `min_token_usage` holds in `judge` if there is one, and otherwise in `counts`.
pub fn train(
    counts: &Counts,
    judge: Option<&Counts>,
    model: &Model,
    settings: &Settings,
    work: &Work,
) -> Result<Learned> {
    let model = alphabet::with_alphabet(model, counts, settings, work)?;
    // Curing dead tokens singles words out, so each needs a number of its own.
    let sources = Sources::new(counts, settings.min_token_usage == 0, settings.prose_languages, work)?;
    let bans = rules::Bans::new(settings)?;
    let task = task::Task { counts, sources: &sources, model: &model, settings, judge, bans: &bans, work };
    if settings.min_token_usage > 0 {
        return dead::train_without_dead_tokens(&task);
    }
    let cells = cells::Cells::new(&task)?;
    Ok(engine::run(&task, cells, &engine::Constraints::default())?.0)
}

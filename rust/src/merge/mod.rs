//! Counts to merges.

mod alphabet;
mod dead;
mod emission;
mod engine;
mod pairs;
mod part;
mod pool;
mod queue;
mod ranking;
mod required;
mod rules;
mod score;
mod settings;
mod task;

use crate::count::Counts;
use crate::encode::Encoder;
pub use crate::sources::Spread;
use crate::sources::{self, Sources};
use crate::{Model, Result, Work, memory};
pub use alphabet::characters;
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
    let (bans, total) =
        (rules::Bans::new(settings)?, sources::total_spread(counts, settings.prose_languages));
    let task = task::Task { counts, total, model: &model, settings, judge, bans: &bans, work };
    let learned = work.run(|| {
        let encoder = Encoder::new(&model, counts.byte_level)?;
        let prepared = work.map(counts.parts(work.threads()), |shards| {
            let (sources, profiles) = Sources::new(shards, &counts.labels, total, settings.rule(), work)?;
            Ok((sources, part::Cells::new(shards, &profiles, &encoder, model.tokens.len(), work)?))
        })?;
        drop(encoder);
        memory::return_freed();
        let (sources, cells): (Vec<_>, Vec<_>) = prepared.into_iter().unzip();
        let parts =
            sources.iter().zip(cells).map(|(sources, cells)| part::Part::new(sources, cells)).collect();
        let (learned, parts) = if settings.min_token_usage > 0 {
            dead::train_without_dead_tokens(&task, parts)?
        } else {
            let protected = if settings.widespread { task.first_learned()..usize::MAX } else { 0..0 };
            let constraints = engine::Constraints { protected, ..Default::default() };
            engine::Engine::open(&task, parts, &constraints)?.finish(&constraints)?
        };
        if settings.required_tokens.is_empty() {
            Ok(learned)
        } else {
            required::with_required(&task, learned, &parts)
        }
    });
    memory::return_freed();
    learned
}

//! What the reader does for every file or row. It runs without the GIL, so that reading can use all cores.

mod authorship;
mod files;
mod paths;
mod texts;

use pyo3::prelude::*;

pub(super) fn add_to(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("HEAD_BYTES", texts::HEAD_BYTES)?;
    module.add_class::<files::Files>()?;
    module.add_function(wrap_pyfunction!(authorship::authorship, module)?)?;
    module.add_function(wrap_pyfunction!(paths::attribute, module)?)?;
    module.add_function(wrap_pyfunction!(paths::excluded, module)?)?;
    module.add_function(wrap_pyfunction!(paths::suffix, module)?)?;
    module.add_function(wrap_pyfunction!(paths::suffixes, module)?)?;
    module.add_function(wrap_pyfunction!(texts::draws, module)?)?;
    module.add_function(wrap_pyfunction!(texts::text_digests, module)?)?;
    module.add_function(wrap_pyfunction!(texts::undecoded, module)?)?;
    module.add_function(wrap_pyfunction!(texts::whole_rows, module)?)
}

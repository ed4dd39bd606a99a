//! Arrow string arrays from Python, without a copy.

use arrow_array::ffi::{FFI_ArrowArray, FFI_ArrowSchema, from_ffi};
use arrow_data::ArrayData;
use arrow_schema::DataType;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::count::Documents;

/// Text, repository and language arrays, as `hf_sabpe.corpus` batches them.
pub(super) type Columns<'py> = (Bound<'py, PyAny>, Option<Bound<'py, PyAny>>, Option<Bound<'py, PyAny>>);

struct Strings(ArrayData);

impl Strings {
    fn import(array: &Bound<PyAny>) -> PyResult<Self> {
        let (schema, array): (Bound<PyCapsule>, Bound<PyCapsule>) =
            array.call_method0("__arrow_c_array__")?.extract()?;
        let schema = schema.pointer_checked(Some(c"arrow_schema"))?.cast::<FFI_ArrowSchema>();
        let array = array.pointer_checked(Some(c"arrow_array"))?.cast::<FFI_ArrowArray>();
        // SAFETY: by the Arrow PyCapsule interface, capsules with these names hold these structures. The array is
        // moved out, and the schema is only read while its capsule lives.
        let data = unsafe { from_ffi(FFI_ArrowArray::from_raw(array.as_ptr()), schema.as_ref()) };
        let data = data.map_err(|error| PyValueError::new_err(error.to_string()))?;
        if !matches!(data.data_type(), DataType::Utf8 | DataType::LargeUtf8) || data.null_count() > 0 {
            return Err(PyTypeError::new_err("Expected an Arrow array of strings without nulls."));
        }
        let strings = Self(data);
        if (0..strings.0.len()).any(|index| strings.get(index).is_none()) {
            return Err(super::CorpusError::new_err(
                "The Arrow data is corrupt: a string lies outside its buffer. Write the file again.",
            ));
        }
        Ok(strings)
    }

    fn get(&self, index: usize) -> Option<&[u8]> {
        let offset = |index: usize| match self.0.data_type() {
            DataType::Utf8 => self.0.buffer::<i32>(0)[index] as usize,
            _ => self.0.buffer::<i64>(0)[index] as usize,
        };
        self.0.buffers()[1].get(offset(index)..offset(index + 1))
    }
}

pub(super) struct ArrowDocuments {
    texts: Strings,
    labels: [Option<Strings>; 2],
}

impl ArrowDocuments {
    pub fn import((texts, repos, languages): &Columns) -> PyResult<Self> {
        let texts = Strings::import(texts)?;
        let import_labels = |column: &Bound<PyAny>| {
            let labels = Strings::import(column)?;
            if labels.0.len() != texts.0.len() || labels.0.validate_values().is_err() {
                return Err(super::CorpusError::new_err(
                    "A label column is corrupt: it must hold one UTF-8 name for each text.",
                ));
            }
            Ok(labels)
        };
        let labels = [
            repos.as_ref().map(import_labels).transpose()?,
            languages.as_ref().map(import_labels).transpose()?,
        ];
        Ok(Self { texts, labels })
    }
}

impl Documents for ArrowDocuments {
    fn count(&self) -> usize {
        self.texts.0.len()
    }

    fn text(&self, index: usize) -> &[u8] {
        self.texts.get(index).expect("checked on import")
    }

    fn labels(&self, index: usize) -> (&str, &str) {
        let names = self
            .labels
            .each_ref()
            .map(|labels| labels.as_ref().and_then(|labels| labels.get(index)).unwrap_or_default());
        names.map(|name| std::str::from_utf8(name).expect("checked on import")).into()
    }
}

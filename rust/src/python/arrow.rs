//! Arrow string arrays from Python and back, without a copy.

use arrow_array::ffi::{FFI_ArrowArray, FFI_ArrowSchema, from_ffi, to_ffi};
use arrow_array::{Array, StringArray};
use arrow_data::ArrayData;
use arrow_schema::DataType;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::count::Documents;

/// Text, repository and language arrays, as `hf_sabpe.corpus` batches them.
pub(super) type Columns = (Strings, Option<Strings>, Option<Strings>);

/// Strings or binaries, without nulls.
pub(super) struct Strings(ArrayData);

impl FromPyObject<'_, '_> for Strings {
    type Error = PyErr;

    fn extract(array: Borrowed<PyAny>) -> PyResult<Self> {
        let (schema, array): (Bound<PyCapsule>, Bound<PyCapsule>) =
            array.call_method0("__arrow_c_array__")?.extract()?;
        let schema = schema.pointer_checked(Some(c"arrow_schema"))?.cast::<FFI_ArrowSchema>();
        let array = array.pointer_checked(Some(c"arrow_array"))?.cast::<FFI_ArrowArray>();
        // SAFETY: by the Arrow PyCapsule interface, capsules with these names hold these structures. The array is
        // moved out, and the schema is only read while its capsule lives.
        let data = unsafe { from_ffi(FFI_ArrowArray::from_raw(array.as_ptr()), schema.as_ref()) };
        let data = data.map_err(|error| PyValueError::new_err(error.to_string()))?;
        let kinds = [DataType::Utf8, DataType::LargeUtf8, DataType::LargeBinary];
        if !kinds.contains(data.data_type()) || data.null_count() > 0 {
            return Err(PyTypeError::new_err("Expected an Arrow array of strings without nulls."));
        }
        let strings = Self(data);
        if (0..strings.len()).any(|index| strings.checked(index).is_none()) {
            return Err(super::CorpusError::new_err(
                "The Arrow data is corrupt: a string lies outside its buffer. Write the file again.",
            ));
        }
        Ok(strings)
    }
}

impl Strings {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn get(&self, index: usize) -> &[u8] {
        self.checked(index).expect("checked on import")
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.len()).map(|index| self.get(index))
    }

    fn checked(&self, index: usize) -> Option<&[u8]> {
        let offset = |index: usize| match self.0.data_type() {
            DataType::Utf8 => self.0.buffer::<i32>(0)[index] as usize,
            _ => self.0.buffer::<i64>(0)[index] as usize,
        };
        self.0.buffers()[1].get(offset(index)..offset(index + 1))
    }
}

/// An array for `pyarrow.array` to take over.
#[pyclass(frozen, module = "hf_sabpe._core")]
pub(super) struct Exported(pub ArrayData);

impl<S: AsRef<str>> FromIterator<S> for Exported {
    fn from_iter<I: IntoIterator<Item = S>>(strings: I) -> Self {
        Self(StringArray::from_iter(strings.into_iter().map(Some)).into_data())
    }
}

#[pymethods]
impl Exported {
    #[pyo3(signature = (requested_schema=None))]
    fn __arrow_c_array__<'py>(
        &self,
        py: Python<'py>,
        #[expect(unused_variables)] requested_schema: Option<Py<PyAny>>,
    ) -> PyResult<(Bound<'py, PyCapsule>, Bound<'py, PyCapsule>)> {
        let (array, schema) = to_ffi(&self.0).map_err(|error| PyValueError::new_err(error.to_string()))?;
        Ok((
            PyCapsule::new_with_value(py, schema, c"arrow_schema")?,
            PyCapsule::new_with_value(py, array, c"arrow_array")?,
        ))
    }
}

pub(super) struct ArrowDocuments {
    texts: Strings,
    labels: [Option<Strings>; 2],
}

impl ArrowDocuments {
    pub fn import((texts, repos, languages): Columns) -> PyResult<Self> {
        let labels = [repos, languages];
        if labels
            .iter()
            .flatten()
            .any(|names| names.len() != texts.len() || names.0.validate_values().is_err())
        {
            return Err(super::CorpusError::new_err(
                "A label column is corrupt: it must hold one UTF-8 name for each text.",
            ));
        }
        Ok(Self { texts, labels })
    }
}

impl Documents for ArrowDocuments {
    fn count(&self) -> usize {
        self.texts.len()
    }

    fn text(&self, index: usize) -> &[u8] {
        self.texts.get(index)
    }

    fn labels(&self, index: usize) -> (&str, &str) {
        let names = self
            .labels
            .each_ref()
            .map(|labels| labels.as_ref().map(|labels| labels.get(index)).unwrap_or_default());
        names.map(|name| std::str::from_utf8(name).expect("checked on import")).into()
    }
}

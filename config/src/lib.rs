//! The configuration schema, XR text in and out, validation and typed views.

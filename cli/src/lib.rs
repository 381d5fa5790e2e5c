//! The XR shell and the text of show commands.

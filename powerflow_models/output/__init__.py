"""Results as files: JSON, CSV, solved cases and reports."""

"""PSS/E's RAW files: from lines to records, and from records to a case's tables."""

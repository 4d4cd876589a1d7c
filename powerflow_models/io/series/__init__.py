"""Time series of loads and availability, as people keep them, for schedules and batches."""
